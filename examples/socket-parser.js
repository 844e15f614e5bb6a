// A recursive-descent parser reads a socket as if it blocked. It has no state machine: its state is its call stack.
const { once } = require('node:events');
const { connect, createServer } = require('node:net');
const { iterate, sleep, spawn, wait } = require('stackful');

function* characters(socket) {
  for (const chunk of iterate(socket.setEncoding('utf8'))) yield* chunk;
}

// statement = sum ";"    sum = product {("+" | "-") product}    product = factor {("*" | "/") factor}
// factor = number | "-" factor | "(" sum ")"
class Calculator {
  #input;
  #ahead;

  constructor(input) {
    this.#input = input;
  }

  /** The next character that is not a space, or '' at the end. This is where the parser waits, however deep it is. */
  peek() {
    while (this.#ahead === undefined || /\s/.test(this.#ahead)) this.#ahead = this.#input.next().value ?? '';
    return this.#ahead;
  }

  accept(choices) {
    const character = this.peek();
    if (character === '' || !choices.includes(character)) return '';
    this.#ahead = undefined;
    return character;
  }

  expect(choices, what = `"${choices}"`) {
    const character = this.accept(choices);
    if (character === '') throw new SyntaxError(`expected ${what}, found "${this.peek()}"`);
    return character;
  }

  statement() {
    const value = this.sum();
    this.expect(';');
    return value;
  }

  sum() {
    let value = this.product();
    for (let sign = this.accept('+-'); sign; sign = this.accept('+-')) {
      value += sign === '+' ? this.product() : -this.product();
    }
    return value;
  }

  product() {
    let value = this.factor();
    for (let sign = this.accept('*/'); sign; sign = this.accept('*/')) {
      value = sign === '*' ? value * this.factor() : value / this.factor();
    }
    return value;
  }

  factor() {
    if (this.accept('-')) return -this.factor();
    if (!this.accept('(')) return this.number();
    const value = this.sum();
    this.expect(')');
    return value;
  }

  number() {
    let digits = this.expect('0123456789', 'a number');
    while (/\d/.test(this.peek())) digits += this.accept('0123456789');
    return Number(digits);
  }
}

function serve(socket) {
  const calculator = new Calculator(characters(socket));
  try {
    while (calculator.peek() !== '') socket.write(`${calculator.statement()}\n`);
  } catch (error) {
    socket.write(`${error.message}\n`);
  }
  socket.end();
}

/** Sends `text` two characters at a time, so that it breaks inside numbers and brackets. */
function ask(port, text) {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  const answers = spawn(() => [...characters(socket)].join(''));
  for (const piece of text.match(/..?/g)) {
    socket.write(piece);
    sleep(1);
  }
  socket.end();
  return `${text}  ->  ${answers.join().trim().split('\n').join(', ')}`;
}

spawn(() => {
  const server = createServer((socket) => spawn(() => serve(socket))).listen(0, '127.0.0.1');
  wait(once(server, 'listening'));
  const texts = ['2 * (3 + (100 - 82)); 7 / -2;', '((((1 + 1) * 2) * 2) * 128);', '1 + 2; (3 * )'];
  const clients = texts.map((text) => spawn(() => ask(server.address().port, text)));
  for (const client of clients) console.log(client.join());
  server.close();
});
