import { join } from 'node:path';
import { handOver } from '../bin/runtime.js';
import { makeRunnable, root } from './checkout.js';

makeRunnable();
handOver([join(root, 'examples', 'demo.js')]);
