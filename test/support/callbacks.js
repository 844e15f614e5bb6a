// Builtins and Node functions that call back. Each entry calls `pause` from inside, with `tag` in its result.
const { EventEmitter } = require('node:events');
const { inspect } = require('node:util');
const v8 = require('node:v8');
const vm = require('node:vm');

const after = (pause, value) => () => {
  pause();
  return value;
};
const stringy = (pause, text) => ({ toString: after(pause, text), toLocaleString: after(pause, text) });
const withGetter = (pause, tag) =>
  Object.defineProperty({ a: [tag] }, 'b', { get: after(pause, tag), enumerable: true });
const passing =
  (pause, fn) =>
  (...args) => {
    pause();
    return fn(...args);
  };
const proxied = (pause, target) =>
  new Proxy(
    target,
    Object.fromEntries(Object.getOwnPropertyNames(Reflect).map((n) => [n, passing(pause, Reflect[n])])),
  );

const otherContext = vm.createContext({});
const joinInOtherContext = vm.runInContext('(a, b) => [a, [b, [a]], b].join("+")', otherContext);

module.exports = {
  forEach(pause, tag) {
    const seen = [];
    [1, 2, 3].forEach(passing(pause, (n) => seen.push(tag + n)));
    return seen;
  },
  'map, filter and reduce': (pause, tag) =>
    [1, 2, 3]
      .flatMap(passing(pause, (n) => [n, tag]))
      .filter(passing(pause, (n) => n !== 2))
      .reduce(passing(pause, (a, b) => `${a}${b}`)),
  sort: (pause, tag) => [...`${tag}stackful`].sort(passing(pause, (a, b) => a.charCodeAt(0) - b.charCodeAt(0))),
  'sort by toString': (pause, tag) =>
    [...`${tag}ab`]
      .map((c) => stringy(pause, c))
      .sort()
      .join(),
  'typed array sort': (pause, tag) => [
    ...Uint8Array.from(Buffer.from(`${tag}zyx`)).sort(passing(pause, (a, b) => a - b)),
  ],
  'Array.from': (pause, tag) =>
    Array.from(
      { length: 3 },
      passing(pause, (_, i) => tag + i),
    ),
  getter: (pause, tag) => ({ ...withGetter(pause, tag) }),
  'Object.assign and entries': (pause, tag) => [
    Object.assign({}, withGetter(pause, tag)),
    Object.entries(withGetter(pause, tag)),
  ],
  'Object.defineProperties': (pause, tag) => Object.defineProperties({}, { x: proxied(pause, { value: tag }) }).x,
  'proxy traps'(pause, tag) {
    const object = proxied(pause, { [tag]: 1, other: 2 });
    object.added = tag in object;
    delete object.other;
    const keys = [];
    for (const key in object) keys.push(key);
    return [keys, proxied(pause, String)(tag), [].concat(proxied(pause, [tag, tag]))];
  },
  'replace with a string': (pause, tag) => `${tag}-x-${tag}`.replaceAll('-', after(pause, tag)),
  'replace with a regular expression': (pause, tag) =>
    `${tag}1 ${tag}22 ${tag}333`.replace(
      /([a-z]+)(\d+)/g,
      passing(pause, (_, word, digits) => digits + word),
    ),
  toJSON: (pause, tag) =>
    JSON.stringify({ [tag]: [{ toJSON: passing(pause, () => JSON.stringify({ toJSON: after(pause, tag) })) }], z: 1 }),
  replacer: (pause, tag) =>
    JSON.stringify(
      { a: [tag, { b: tag }] },
      passing(pause, (_, value) => value),
      2,
    ),
  reviver: (pause, tag) =>
    JSON.parse(
      `{"a":["${tag}",{"b":1.5}],"${tag}":2}`,
      passing(pause, (_, value) => value),
    ),
  join: (pause, tag) => [stringy(pause, tag), [stringy(pause, 'x'), [[stringy(pause, tag)]]], 1].join('-'),
  'join of a cycle'(pause, tag) {
    const array = [stringy(pause, tag)];
    array.push(array, stringy(pause, tag));
    return array.join();
  },
  toLocaleString: (pause, tag) => [stringy(pause, tag), [stringy(pause, tag)]].toLocaleString(),
  'join in another context': (pause, tag) => joinInOtherContext(stringy(pause, tag), stringy(pause, 'y')),
  'Map and Set': (pause, tag) => {
    const seen = [];
    new Map([
      [tag, 1],
      ['k', 2],
    ]).forEach(passing(pause, (value, key) => seen.push(key, value)));
    new Set([tag, 'k']).forEach(passing(pause, (value) => seen.push(value)));
    return seen;
  },
  'a generator': (pause, tag) => [
    ...(function* () {
      yield after(pause, tag)();
      yield after(pause, tag)();
    })(),
  ],
  'a promise executor'(pause, tag) {
    let seen;
    new Promise(() => {
      seen = after(pause, tag)();
    });
    return seen;
  },
  'conversion to a primitive': (pause, tag) => [
    `${stringy(pause, tag)}`.padEnd({ valueOf: after(pause, 9) }, stringy(pause, '.')),
    new Date({ valueOf: after(pause, tag.length) }).getTime(),
    new RegExp(stringy(pause, tag), stringy(pause, 'g')).source,
    new Error(stringy(pause, tag)).message,
  ],
  'eval and Function': (pause, tag) => new Function('pause', stringy(pause, `return eval('pause(), "${tag}"')`))(pause),
  Intl: (pause, tag) => tag + new Intl.NumberFormat('en', proxied(pause, {})).format({ valueOf: after(pause, 1234.5) }),
  structuredClone: (pause, tag) => structuredClone([withGetter(pause, tag), withGetter(pause, tag)]),
  'v8.serialize': (pause, tag) => v8.deserialize(v8.serialize([withGetter(pause, tag)])),
  'a host object that is deserialised'(pause, tag) {
    const deserializer = new v8.DefaultDeserializer(v8.serialize(new Map([[tag, { bytes: Buffer.from(tag) }]])));
    deserializer._readHostObject = passing(pause, deserializer._readHostObject.bind(deserializer));
    deserializer.readHeader();
    return `${deserializer.readValue().get(tag).bytes}`;
  },
  'a vm script': (pause, tag) => vm.runInNewContext('pause(); const t = tag + tag; pause(); t', { pause, tag }),
  'a vm interceptor': (pause, tag) => vm.runInNewContext('b + b', withGetter(pause, tag)),
  'util.inspect': (pause, tag) => inspect([{ [inspect.custom]: after(pause, tag) }]),
  'an event listener'(pause, tag) {
    const seen = [];
    new EventEmitter()
      .on(
        'x',
        passing(pause, (value) => seen.push(value)),
      )
      .emit('x', tag);
    return seen;
  },
  'a finally block with an error in flight'(pause, tag) {
    try {
      try {
        throw new Error(tag);
      } finally {
        pause();
      }
    } catch (error) {
      return error.message;
    }
  },
};
