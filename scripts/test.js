import { join } from 'node:path';
import { handOver } from '../bin/runtime.js';
import { makeRunnable, root } from './checkout.js';

makeRunnable();
handOver([join(root, 'node_modules', 'vitest', 'vitest.mjs'), 'run', ...process.argv.slice(2)]);
