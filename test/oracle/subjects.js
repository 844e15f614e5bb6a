// The values that a program holds across a pause, by type: `forms` make one, and `meddlers` change it meanwhile.
// A meddler also gets a small number, so that it does not always strike the same place.
const wasm = require('./wasm.js');

function filled(length, make) {
  const array = [];
  for (let i = 0; i < length; i++) array.push(make(i));
  return array;
}

function withHoles(array) {
  for (let i = 5; i < array.length; i += 7) delete array[i];
  return array;
}

function withFields(object, count) {
  for (let i = 0; i < count; i++) object[`k${i}`] = i;
  return object;
}

const array = {
  forms: {
    integers: (size) => filled(size, (i) => (i * 37) % 101),
    doubles: (size) => filled(size, (i) => ((i * 37) % 101) + 0.5),
    objects: (size) => filled(size, (id) => ({ id })),
    strings: (size) => filled(size, (i) => `item${i}`),
    'holey doubles': (size) => withHoles(filled(size, (i) => i + 0.5)),
    'holey objects': (size) => withHoles(filled(size, (id) => ({ id }))),
  },
  meddlers: {
    shift: (a) => a.shift(),
    'shift often'(a, n) {
      for (let i = 0; i <= n; i++) a.shift();
    },
    'splice the front': (a, n) => a.splice(0, n + 1),
    'splice the middle': (a, n) => a.splice(a.length >> 1, n, a[0]),
    unshift: (a) => a.unshift(a[0]),
    pop: (a) => a.pop(),
    truncate(a, n) {
      a.length = Math.min(a.length, n);
    },
    grow: (a) => a.push(...a.slice(0, 100)),
    reverse: (a) => a.reverse(),
    'store a double': (a, n) => Reflect.set(a, n, n + 0.25),
    'store an object': (a, n) => Reflect.set(a, n, { id: -n }),
    'make a hole': (a, n) => delete a[n],
    'make a dictionary': (a, n) => Object.defineProperty(a, n, { value: n, enumerable: false, configurable: true }),
    'add a property': (a, n) => Reflect.set(a, `p${n}`, n),
  },
};

const object = {
  forms: {
    literal: (size) => ({ a: size, b: size + 0.5, c: { id: size }, d: `text${size}` }),
    // A class of its own gives maps that no earlier program has generalised.
    instance: (size) => Object.assign(new (class {})(), { a: size, b: size + 0.5, c: { id: size }, d: 'text' }),
    wide: (size) => withFields({ a: 1, b: 1.5, c: { id: 1 }, d: 'text' }, size % 12),
    dictionary: (size) => withFields({ __proto__: null, a: 1, b: 1.5, c: { id: 1 }, d: 'text' }, size % 40),
    indexed: (size) => ({ ...filled(size % 20, (id) => ({ id })), a: 1, b: 1.5, c: { id: 1 }, d: 'text' }),
  },
  meddlers: {
    'widen a field': (o, n) => Reflect.set(o, 'a', n + 0.5),
    'box a field': (o, n) => Reflect.set(o, 'b', { id: n }),
    'store a young object': (o, n) => Reflect.set(o, 'c', { id: n }),
    'add fields': (o, n) => withFields(o, n * 3),
    'delete a field': (o, n) => delete o['abcd'[n % 4]],
    'delete the last field': (o) => delete o[Object.keys(o).at(-1)],
    'make an accessor': (o, n) => Object.defineProperty(o, 'd', { get: () => n, enumerable: true }),
    'change the prototype': (o, n) => Object.setPrototypeOf(o, { inherited: n }),
    'use as a prototype': (o) => Object.create(o).a,
    freeze: (o) => Object.freeze(o),
  },
};

// Each string is valid JSON, and is boxed so that a meddler can drop the only other reference to it.
const json = (size, word) => `["${filled(2 + (size >> 3), (i) => word + i).join('","')}",{"size":${size}}]`;
const flat = (text) => Buffer.from(text).toString();
const string = {
  forms: {
    flat: (size) => ({ text: flat(json(size, 'word')) }),
    concatenated: (size) => ({ text: json(size, 'word') }),
    sliced: (size) => ({ text: flat(`  ${json(size, 'word')}`).slice(2) }),
    'two-byte': (size) => ({ text: flat(json(size, 'слово')) }),
  },
  meddlers: {
    flatten: ({ text }) => Number(text),
    internalise: ({ text }) => ({ [text]: 1 }),
    'internalise a copy first': ({ text }) => ({ [flat(text)]: 1 })[text],
    externalise({ text }) {
      Number(text);
      try {
        externalizeString(text);
      } catch {
        // Whether V8 agrees depends on the string's age and form, which the result must not.
      }
    },
    'run other expressions': ({ text }) => text.replace(/(\d)(")|(,)/g, (match) => match),
    drop(box, n) {
      box.text = json(n, 'other');
    },
  },
};

const counting = (view) => view.map((_, i) => (i * 37) % 101);
function resizable(Type, size) {
  const bytes = size * Type.BYTES_PER_ELEMENT;
  // Node 18 ignores the option, and makes a buffer of fixed length.
  const view = new Type(new ArrayBuffer(bytes, { maxByteLength: 4 * bytes }));
  view.set(counting(view));
  return view;
}
const typedArray = {
  forms: {
    'on the heap': () => counting(new Uint8Array(24)),
    bytes: (size) => counting(new Uint8Array(size + 64)),
    doubles: (size) => counting(new Float64Array(size)),
    'resizable bytes': (size) => resizable(Uint8Array, size),
    'resizable doubles': (size) => resizable(Float64Array, size),
  },
  meddlers: {
    'move off the heap': (view) => view.buffer,
    overwrite: (view, n) => view.fill(n),
    detach: ({ buffer }) => buffer.byteLength > 0 && structuredClone(buffer, { transfer: [buffer] }),
    shrink: ({ buffer }, n) => buffer.resize?.(8 * (n % 3)),
    grow: ({ buffer }) => buffer.resize?.(buffer.maxByteLength),
  },
};

const insert = (table, key) => (table instanceof Map ? table.set(key, { id: table.size }) : table.add(key));
const keyed = (table, size, key) => filled(size >> 2, key).reduce(insert, table);
const table = {
  forms: {
    'map of numbers': (size) => keyed(new Map(), size, (i) => i),
    'map of objects': (size) => keyed(new Map(), size, (id) => ({ id })),
    'set of strings': (size) => keyed(new Set(), size, (i) => `key${i}`),
    'set of objects': (size) => keyed(new Set(), size, (id) => ({ id })),
  },
  meddlers: {
    grow: (t, n) => keyed(t, 40 * n, (id) => ({ id })),
    shrink(t, n) {
      for (const key of [...t.keys()].slice(n % 3, -1)) t.delete(key);
    },
    'move the first key last'(t) {
      const [key] = t.keys();
      t.delete(key);
      insert(t, key);
    },
    clear: (t) => t.clear(),
  },
};

// For code that makes its own values, which only collections and changes to code can reach.
const tag = { forms: { text: (size) => `tag${'abc'[size % 3]}` }, meddlers: { nothing() {} } };

module.exports = { array, object, string, typedArray, table, wasm, tag };
