import { parentPort } from 'node:worker_threads';
import { type SamlReply, verify } from './saml-library.ts';

parentPort?.on('message', async (reply: SamlReply) => parentPort?.postMessage(await verify(reply)));
