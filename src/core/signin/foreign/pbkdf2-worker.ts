import { parentPort, workerData } from 'node:worker_threads';
import { createMD4, createWhirlpool, pbkdf2 } from 'hash-wasm';
import type { Pbkdf2Input } from './digests.ts';

const { digest, password, salt, iterations, bytes }: Pbkdf2Input = workerData;
const hashFunction = digest === 'md4' ? createMD4() : createWhirlpool();
parentPort?.postMessage(
  await pbkdf2({ password, salt, iterations, hashLength: bytes, hashFunction, outputType: 'binary' }),
);
