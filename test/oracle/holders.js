// Code that calls `pause` while it, or a builtin under it, holds the insides of a subject. It reports to `out`.
// `pause` first calls its argument, if it has one. `isLive` is false in the runs that only gather feedback.
// tiers.js compiles each body anew from its text, so a body may name only its parameters, globals, and the `callbacks`,
// `natives` and `settings` that tiers.js provides.
const callbacks = require('../support/callbacks.js');

/** One holder for each name, with `METHOD` in the text of `holder` replaced by it. */
const forMethods = (names, holder) =>
  Object.fromEntries(names.split(' ').map((name) => [name, `${holder}`.replaceAll('METHOD', name)]));

const visiting = (s, pause, out) => {
  out.push(s.METHOD((item) => [pause(), item]));
};
const searching = (s, pause, out) => {
  let last;
  const found = s.METHOD((item) => {
    last = item;
    return pause();
  });
  out.push(found, last);
};
const folding = (s, pause, out) => {
  out.push(s.METHOD((kept, item, i) => pause() ?? (i % 5 ? kept : item)));
};
const sorting = (s, pause, out) => {
  out.push(s.METHOD?.((a, b) => pause() ?? (a > b) - (a < b)));
};
const convertingAnIndex = (s, pause, out) => {
  const index = { valueOf: () => pause() ?? 2 };
  out.push(s.METHOD?.(index, index));
};

const indexed = {
  ...forMethods('map forEach filter every', visiting),
  ...forMethods('find findIndex findLast some', searching),
  ...forMethods('reduce reduceRight', folding),
  ...forMethods('sort toSorted', sorting),
  ...forMethods('slice indexOf lastIndexOf includes copyWithin at', convertingAnIndex),
  'loads around a call'(s, pause, out) {
    const before = [s[0], s[1], s[2]];
    pause();
    out.push(before, s[0], s[1], s.length);
  },
  'loads before a call'(s, pause, out) {
    const first = s[0];
    const second = s[1];
    const third = s[2];
    pause();
    out.push(first, second, third);
  },
  // Optimised code spills the store around each conversion, and may leave it in the frame after its last use.
  'loads between conversions'(s, pause, out) {
    const text = `${s[0]?.id ?? s[0]}${s[1]?.id ?? s[1]}${s[2]?.id ?? s[2]}`;
    pause();
    out.push(text);
  },
  'loads between allocations'(s, pause, out) {
    const pairs = [[s[0], `#${out.length}`], [s[1], `#${s.length}`], s[2]];
    pause();
    out.push(pairs);
  },
  'a counted loop'(s, pause, out) {
    for (let i = 0; i < s.length; i += 9) {
      const item = s[i];
      pause();
      if (i + 1 < s.length) s[i + 1] = item;
    }
    out.push(s.length);
  },
  'for of'(s, pause, out) {
    let last;
    for (const item of s) last = pause() ?? item;
    out.push(last);
  },
  destructuring(s, pause, out) {
    const [first, { missing = pause() } = {}, ...rest] = s;
    out.push(first, missing, rest);
  },
  'Array.from'(s, pause, out) {
    out.push(Array.from(s, (item) => pause() ?? item));
  },
  'join with a separator'(s, pause, out) {
    out.push(s.join({ toString: () => pause() ?? '-' }));
  },
};

const serialising = {
  'JSON.stringify with a replacer'(s, pause, out) {
    out.push(JSON.stringify(s, (_, value) => pause() ?? value));
  },
  ...Object.fromEntries(
    Object.entries({
      'JSON.stringify': 'JSON.stringify(s)',
      'Object.values': 'Object.values(s)',
      concat: '[].concat(s, s)',
      'Object.entries': 'Object.entries(s).length',
      'Object.assign': 'Object.assign({}, s)',
      'object spread': '{ ...s }',
      structuredClone: 'structuredClone(s)',
    }).map(([name, expression]) => [
      `${name} at a getter`,
      `() => {
        const key = Array.isArray(s) ? 1 : 'b';
        Object.defineProperty(s, key, { get: () => pause() ?? 7, enumerable: true, configurable: true });
        out.push(${expression});
        delete s[key];
      }`,
    ]),
  ),
  'for in'(s, pause, out) {
    let last;
    for (const key in s) last = pause() ?? s[key];
    out.push(last);
  },
};

const array = {
  ...indexed,
  ...serialising,
  ...forMethods('flatMap', visiting),
  ...forMethods('splice toSpliced with flat', convertingAnIndex),
  concat(s, pause, out) {
    const spreadable = {
      [Symbol.isConcatSpreadable]: true,
      get length() {
        return pause() ?? 0;
      },
    };
    out.push([].concat(s, spreadable, s));
  },
  'concat with a proxy'(s, pause, out) {
    out.push(s.concat(new Proxy([1, 2], { get: (target, key) => pause() ?? target[key] })));
  },
  ...Object.fromEntries(
    Object.entries({
      join: 's.join()',
      'JSON.stringify': 'JSON.stringify(s)',
      'typed array set': 'new Float64Array(1000).set(s)',
      'typed array constructor': 'new Float64Array(s)',
      'Math.max': 'Math.max(...s)',
      'String.raw': 'String.raw({ raw: s })',
      structuredClone: 'structuredClone(s)',
    }).map(([name, expression]) => [
      `${name} at an element`,
      `() => {
        const convert = () => pause() ?? 7;
        const hidden = { toJSON: { value: convert }, [Symbol.toPrimitive]: { value: convert } };
        s[1] = Object.defineProperties({}, { ...hidden, id: { get: convert, enumerable: true } });
        out.push(${expression});
      }`,
    ]),
  ),
  'spread arguments'(s, pause, out) {
    out.push(((first, ...rest) => pause() ?? [first, rest])(...s));
  },
  'an arguments object'(s, pause, out) {
    function last() {
      // biome-ignore lint/complexity/noArguments: it is what is held
      return pause() ?? arguments[arguments.length - 1];
    }
    out.push(Reflect.apply(last, null, s));
  },
  'a generator'(s, pause, out) {
    function* items() {
      for (let i = 0; i < 4; i++) yield [s[i], pause(), s[i]];
    }
    out.push([...items()]);
  },
};

const object = {
  ...serialising,
  'fields around a call'(s, pause, out) {
    const { a, b, c } = s;
    pause();
    out.push(a, b, c, s.a, s.b, s.c, s.d, s.inherited);
  },
  'an object that does not escape'(s, pause, out) {
    const box = { inner: { a: s.a }, half: s.a / 2, list: [s.c, s.d] };
    pause();
    out.push(box.inner.a, box.half, box.list[0], s.a);
  },
  // V8 has to make the object that it had optimised away, and keeps it under the address of the frame.
  'an inlined function whose arguments are read from outside'(s, pause, out, isLive) {
    if (!settings.inner) {
      settings.inner = function inner(box, pause, look) {
        pause(look);
        return box.a;
      };
      settings.look = () => settings.inner.arguments[0].a++;
      natives.prepare(settings.inner);
    }
    const { inner, look } = settings;
    out.push(inner({ a: s.a }, pause, isLive && look));
  },
  'a constant that was folded'(s, pause, out) {
    const before = settings.unit;
    pause();
    out.push(before * settings.unit * s.a);
  },
  'a closure and a handler'(s, pause, out) {
    let { c } = s;
    const swap = () => {
      c = [c, pause(), s.c];
      throw c;
    };
    try {
      swap();
    } catch (thrown) {
      out.push(thrown, pause(), c);
    }
  },
  'a constructor'(s, pause, out) {
    function Pair(first) {
      this.first = first;
      pause();
      this.second = s.b;
    }
    out.push(new Pair(s.c));
  },
  'a proxy'(s, pause, out) {
    out.push({ ...new Proxy(s, { get: (target, key) => pause() ?? target[key] }) });
  },
};

const string = {
  'a loop over code units'(s, pause, out) {
    const { text } = s;
    let sum = 0;
    for (let i = 0; i < text.length; i += 5) sum += text.charCodeAt(i) + (pause() ?? text.charCodeAt(i));
    out.push(sum);
  },
  'for of'(s, pause, out) {
    const { text } = s;
    let copy = '';
    for (const character of text) copy += pause() ?? character;
    out.push(copy);
  },
  'replace with a regular expression'(s, pause, out) {
    out.push(s.text.replace(/([^",\d]+)(\d+)/g, (_, word, digits) => pause() ?? digits + word));
  },
  'replace without groups'(s, pause, out) {
    out.push(s.text.replace(/\d+/g, (digits) => pause() ?? digits.length));
  },
  replaceAll(s, pause, out) {
    out.push(s.text.replaceAll(',', () => pause() ?? ';'));
  },
  matchAll(s, pause, out) {
    out.push(Array.from(s.text.matchAll(/(?<digits>\d+)"/g), (match) => pause() ?? match.groups.digits));
  },
  'JSON.parse'(s, pause, out) {
    out.push(JSON.parse(s.text, (_, value, context) => pause() ?? context?.source ?? value));
  },
  'JSON.stringify'(s, pause, out) {
    out.push(JSON.stringify({ [s.text]: [s.text, { toJSON: pause }, s.text] }));
  },
  'a key'(s, pause, out) {
    const { text } = s;
    const map = new Map([[text, 1]]);
    pause();
    out.push(map.get(s.text), text === s.text, text);
  },
  ...forMethods('slice indexOf padEnd split startsWith localeCompare', (s, pause, out) => {
    out.push(s.text.METHOD({ toString: () => pause() ?? '1' }));
  }),
};

const typedArray = {
  ...indexed,
  ...forMethods('fill subarray', convertingAnIndex),
  set(s, pause, out) {
    out.push(s.set([1, { valueOf: () => pause() ?? 2 }, 3]));
  },
  'a DataView'(s, pause, out) {
    const view = new DataView(s.buffer);
    out.push(view.getUint8(1), view.getUint8({ valueOf: () => pause() ?? 9 }));
  },
};

const table = {
  forEach(s, pause, out) {
    s.forEach((value) => {
      out.push(pause() ?? value);
    });
  },
  'for of': indexed['for of'],
  'Array.from': indexed['Array.from'],
  'set operations'(s, pause, out) {
    const other = { size: 1000, has: () => pause() ?? true, keys: () => [].values() };
    out.push(s.intersection?.(other), s.isSubsetOf?.(other));
  },
  groupBy(s, pause, out) {
    out.push(Map.groupBy?.(s, (_, i) => pause() ?? i % 3));
  },
  'a weak map'(s, pause, out) {
    const key = {};
    const weak = new WeakMap([[key, [...s]]]);
    pause();
    out.push(weak.get(key));
  },
};

const wasm = {
  'a reference and a value from memory'(s, pause, out) {
    s.pause = pause;
    out.push(s.instance.exports.hold({ id: out.length }));
  },
};

const tag = Object.fromEntries(
  Object.keys(callbacks).map((name) => [name, `() => { out.push(callbacks[${JSON.stringify(name)}](pause, s)); }`]),
);

module.exports = { array, object, string, typedArray, table, wasm, tag };
