// Plays a program on the model. The result is a script of operations that ends with nothing alive, and its log.
const { Model } = require('./model.js');

const FRAMES = ['catch', 'catch', 'finally', 'finally', 'store', 'callWithStack', 'runOnMainStack'];
const BUILTINS = ['forEach', 'sort', 'getter', 'replace', 'generator'];
const MAX_FRAMES = 12;

/** At times an operation is tried whatever state its target is in, so that misuse is covered too. */
const isReckless = (pick) => pick % 16 === 0;

function choose(actors, pick, canGoOn = ({ state }) => state === 'created' || state === 'suspended') {
  const candidates = isReckless(pick) ? actors : actors.filter(canGoOn);
  return candidates[(pick >> 4) % candidates.length];
}

/** Turns a wish into an operation, or into nothing where it makes no sense. */
function resolve(model, { name, pick }) {
  const { actors, running, main } = model;
  const about = (actor) => actor && { name, id: actor.id };
  const coroutines = () => actors.filter(({ kind, isDropped }) => kind === 'coroutine' && !isDropped);
  const places = () => actors.filter((actor) => actor.kind === 'context' || actor.hasStarted || actor === main);
  switch (name) {
    case 'create':
      return { name, stack: pick >> 2, unwindOnCollect: pick % 4 !== 0 };
    case 'createContext':
      return { name, stack: pick >> 2, successor: pick % 2 ? undefined : choose(places(), pick >> 1, () => true).id };
    case 'resume':
    case 'throw':
    case 'unwind':
    case 'drop':
      return about(choose(coroutines(), pick));
    case 'rebind':
      return about(choose(coroutines(), pick, ({ state }) => state === 'done'));
    case 'yield':
      return running.coroutine || isReckless(pick) ? { name } : undefined;
    case 'yieldThrough':
      return about(
        isReckless(pick)
          ? choose(
              coroutines().filter((actor) => actor.hasStarted),
              pick,
            )
          : running.coroutine,
      );
    case 'exit':
      return about(running.coroutine);
    case 'swallow':
      return running.coroutine?.unwinding && pick % 64 === 0 ? { name } : undefined;
    case 'jump':
    case 'unwindContext':
      return about(choose(places(), pick, (actor) => actor.state === 'created' || model.isWaiting(actor)));
    case 'enter': {
      const kinds = pick % 3 ? FRAMES : BUILTINS;
      return running.frames.length < MAX_FRAMES ? { name, kind: kinds[(pick >> 2) % kinds.length] } : undefined;
    }
    case 'collect':
      return running === main && main.frames.length === 0 && model.garbage.length ? { name } : undefined;
    case 'churn':
      return { name, scavenge: pick % 64 === 0 };
    default:
      return { name };
  }
}

const EFFECTS = {
  create: (model, { unwindOnCollect }) => model.add('coroutine', { unwindOnCollect }),
  createContext: (model, { successor }) => model.add('context', { successor: model.actors[successor] }),
  rebind(model, _, old) {
    if (old.state !== 'done') return model.refuse('RUNNING');
    old.isDropped = true;
    model.add('coroutine', { unwindOnCollect: old.unwindOnCollect });
  },
  resume: (model, { value }, actor) => model.resume(actor, { value }),
  throw: (model, { value }, actor) => model.resume(actor, { error: value }),
  unwind: (model, _, actor) => model.unwind(actor),
  yield: (model, { value }) => model.yield(model.running.coroutine, value),
  yieldThrough: (model, { value }, actor) => model.yield(actor, value),
  exit: (model, { value }, actor) => model.exit(actor, value),
  swallow(model) {
    model.takeStackAway(model.running.coroutine, model.running);
    model.refuse('UNWIND_SWALLOWED');
  },
  jump: (model, { value }, actor) => model.jump(actor, value),
  unwindContext: (model, _, actor) =>
    actor.kind === 'context' || actor.state === 'done' ? model.unwind(actor) : model.refuse('RUNNING'),
  enter: (model, { kind, value }) => model.enter(kind, value),
  leave: (model, { value }) => model.leave({ value }),
  raise: (model, { value }) => model.leave({ error: value }),
  churn() {},
  drop: (_model, _, actor) => Object.assign(actor, { isDropped: true }),
  collect(model, operation) {
    const { length } = model.log;
    model.collect();
    // Finalizers run in any order.
    model.log.push(...model.log.splice(length).sort(([a], [b]) => a - b));
    operation.live = model.live;
  },
};

function nextToFinish(model) {
  if (model.running !== model.main || model.main.frames.length > 0) return { name: 'leave' };
  if (model.guests.length > 0) return { name: 'jump', id: model.guests[0].id };
  const parked = model.actors.find(({ state, isDropped }) => state === 'suspended' && !isDropped);
  if (parked) return { name: parked.kind === 'context' ? 'unwindContext' : 'unwind', id: parked.id };
  return model.live > 0 ? { name: 'collect' } : undefined;
}

function plan(program) {
  const model = new Model();
  const script = [];
  const play = (operation) => {
    const { running, actors, live } = model;
    const target = actors[operation.id];
    const state = target?.kind === 'coroutine' && !target.isDropped ? target.state : undefined;
    operation.value = script.push(operation);
    model.log.push([running.id, operation.name, state, running.coroutine?.id, running.store, live]);
    EFFECTS[operation.name](model, operation, target);
  };
  for (const wish of program) {
    const operation = resolve(model, wish);
    if (operation) play(operation);
  }
  for (let operation = nextToFinish(model); operation; operation = nextToFinish(model)) play(operation);
  return { script, log: model.log };
}

module.exports = { plan };
