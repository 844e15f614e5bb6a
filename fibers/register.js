require('../dist/fibers-register.js');
