import { makeRunnable } from './checkout.js';

makeRunnable();
process.argv.splice(2, 0, 'start');
await import('../bin/keystead.js');
