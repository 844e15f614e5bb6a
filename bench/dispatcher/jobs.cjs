module.exports = { ...require('./work.cjs'), sleep: require('stackful').sleep };
