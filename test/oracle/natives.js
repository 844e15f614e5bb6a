// V8's test functions, which need --allow-natives-syntax.
const native = (name) => new Function('f', `return %${name}(f)`);

module.exports = {
  prepare: native('PrepareFunctionForOptimization'),
  neverOptimise: native('NeverOptimizeFunction'),
  compileBaseline: native('CompileBaseline'),
  maglevOnNextCall: native('OptimizeMaglevOnNextCall'),
  turbofanOnNextCall: native('OptimizeFunctionOnNextCall'),
  deoptimise: native('DeoptimizeFunction'),
  statusOf: native('GetOptimizationStatus'),
  hasMaglev: Number.parseInt(process.versions.v8, 10) > 10 && new Function('return %IsMaglevEnabled()')(),
  tierUpWasm: new Function(
    'instance',
    'index',
    'f',
    `%WasmTierUpFunction(${Number.parseInt(process.versions.v8, 10) > 10 ? 'f' : 'instance, index'})`,
  ),
};
