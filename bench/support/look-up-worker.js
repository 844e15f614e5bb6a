require('synckit').runAsWorker(require('./look-up.js').lookUp);
