import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';

/** Read from the router itself, so that a new route is tested without anybody remembering to. */
export function allRoutes(keystead) {
  const parents = [];
  const tree = keystead.server.printRoutes({ commonPrefix: false });
  return [...tree.matchAll(/^(.*)── (\S+)(?: \((.*)\))?$/gm)].flatMap(([, indent, part, methods]) => {
    parents.splice(Math.floor(indent.length / 4), parents.length, part);
    return (methods?.split(', ') ?? []).map((method) => [method, parents.join('').replace(/:[\w|:]+/g, 'some-id')]);
  });
}

/** Sends exactly these bytes, which fetch would correct or refuse. */
export async function sendRaw(keystead, method, target, body = '', headers = {}) {
  const socket = connect(new URL(keystead.url).port, 'localhost');
  await once(socket, 'connect');
  const all = {
    host: 'localhost',
    connection: 'close',
    ...(!headers['transfer-encoding'] && { 'content-length': Buffer.byteLength(body) }),
    ...headers,
  };
  const head = [`${method} ${target} HTTP/1.1`, ...Object.entries(all).map((header) => header.join(': ')), '', ''].join(
    '\r\n',
  );
  socket.write(Buffer.concat([Buffer.from(head, 'latin1'), Buffer.from(body)]));
  const answer = await text(socket);
  return { status: Number(answer.split(' ')[1]), answer };
}
