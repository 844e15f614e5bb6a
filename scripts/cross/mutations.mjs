// Faulty copies of each port, each with one save or restore taken out. The ABI test must fail on every one.

/** @typedef {[from: string | RegExp, to: string]} Mutation every match is replaced */

/**
 * Guards the instruction with a condition that is false for one value of a macro's argument.
 * @param {string} instruction
 * @param {string} argument
 * @param {(string | number)[]} values
 * @param {string} [otherwise] keeps the frame's shape
 * @returns {Mutation[]}
 */
function omitted(instruction, argument, values, otherwise = '') {
  return values.map((value) => [
    `  ${instruction}\n`,
    `.ifnc \\${argument},${value}\n${instruction}\n.else\n${otherwise}\n.endif\n`,
  ]);
}

/**
 * @param {string} instruction
 * @returns {Mutation}
 */
const deleted = (instruction) => [new RegExp(`^ +${instruction}\\b.*`, 'gm'), ''];

/**
 * @param {string} prefix
 * @param {number} first
 * @param {number} last
 * @param {number} [step]
 */
function numbered(prefix, first, last, step = 1) {
  return Array.from({ length: (last - first) / step + 1 }, (_, index) => `${prefix}${first + index * step}`);
}

const x86Modes = [deleted('ldmxcsr'), deleted('fldcw')];
const sysvRegisters = ['%rbx', '%rbp', ...numbered('%r', 12, 15)];
const mipsRegisters = [...numbered('$s', 0, 7), '$gp', '$fp'];

/** @type {Record<string, Mutation[]>} */
export const mutations = {
  x86_64_sysv: [...omitted('pushq \\register', 'register', sysvRegisters, 'pushq $0'), ...x86Modes],
  x86_64_windows: [
    ...omitted('pushq \\register', 'register', [...sysvRegisters, '%rdi', '%rsi'], 'pushq $0'),
    ...omitted('movaps %xmm\\n, FRAME_XMM(\\n)(%rsp)', 'n', numbered('', 6, 15)),
    ...['EXCEPTION_LIST', 'STACK_BASE', 'STACK_LIMIT', 'DEALLOCATION_STACK'].map((field) =>
      deleted(`SWITCH_TEB TEB_${field}`),
    ),
    ...x86Modes,
  ],
  i386_sysv: [
    ...omitted('PUSH_WORD \\register', 'register', ['%ebx', '%ebp', '%esi', '%edi'], 'PUSH_WORD $0'),
    ...x86Modes,
  ],
  // Registers are stored in lists here, so a scratch register takes the place of the first of each.
  arm_hard_float: [['push {r0, r4-r11', 'push {r0, r3, r5-r11'], ['{d8-d15}', '{d7-d14}'], deleted('vmsr')],
  aarch64: [
    ...omitted('stp \\first, \\second, [sp, #\\offset]', 'first', [
      ...numbered('d', 8, 14, 2),
      ...numbered('x', 19, 29, 2),
    ]),
    deleted('msr'),
  ],
  mips_o32: [
    ...omitted('sw \\register, \\offset($sp)', 'register', mipsRegisters),
    ...omitted('sdc1 $f\\n, FRAME_F(\\n)($sp)', 'n', numbered('', 20, 30, 2)),
    deleted('ctc1'),
  ],
  mips_n64: [
    ...omitted('sd \\register, \\offset($sp)', 'register', mipsRegisters),
    ...omitted('sdc1 $f\\n, FRAME_F(\\n)($sp)', 'n', numbered('', 24, 31)),
    deleted('ctc1'),
  ],
  ppc64_elfv2: [
    ...omitted('\\store \\register, \\offset(%r1)', 'register', [
      '%r2',
      ...numbered('%r', 14, 31),
      ...numbered('%f', 14, 31),
    ]),
    ...omitted('stvx \\register, %r1, %r0', 'register', numbered('%v', 20, 31)),
    deleted('mtcrf'),
    deleted('mtfsf'),
  ],
};
