// HTTP/1.1 over one keep-alive socket to loopback. It shares the cores with the server, so it does as little as it can.
import { connect } from 'node:net';

const PATIENCE_MS = 60_000;

/** Undefined until the last chunk is in. */
function joinChunks(text) {
  let body = '';
  for (let at = 0; ; ) {
    const lineEnd = text.indexOf('\r\n', at);
    if (lineEnd < 0) return undefined;
    const size = Number.parseInt(text.slice(at, lineEnd), 16);
    at = lineEnd + size + 4;
    if (at > text.length) return undefined;
    if (size === 0) return body;
    body += text.slice(lineEnd + 2, at - 2);
  }
}

/** Undefined until the whole response is in. */
function parse(text) {
  const headEnd = text.indexOf('\r\n\r\n');
  if (headEnd < 0) return undefined;
  const head = text.slice(0, headEnd);
  const rest = text.slice(headEnd + 4);
  const length = /\r\ncontent-length: (\d+)/i.exec(head)?.[1];
  if (length && rest.length < Number(length)) return undefined;
  const body = !length && /\r\ntransfer-encoding: chunked/i.test(head) ? joinChunks(rest) : rest;
  return body === undefined ? undefined : { status: Number(head.slice(9, 12)), head, body };
}

export const headerValues = ({ head }, name) =>
  Array.from(head.matchAll(new RegExp(`\r\n${name}: ([^\r]*)`, 'gi')), (match) => match[1]);

/** One request at a time. */
export class Connection {
  #port;
  #socket;
  #received = '';
  #waiting;

  constructor(port) {
    this.#port = port;
  }

  /** A POST if there is a body. Each line of `headers` ends with CRLF. */
  send(path, headers, body, type = 'application/x-www-form-urlencoded') {
    this.#socket ??= this.#open();
    const head = `${path} HTTP/1.1\r\nhost: 127.0.0.1:${this.#port}\r\nuser-agent: keystead-bench\r\n${headers}`;
    this.#socket.write(
      body === undefined
        ? `GET ${head}\r\n`
        : `POST ${head}content-type: ${type}\r\ncontent-length: ${body.length}\r\n\r\n${body}`,
      'latin1',
    );
    this.#waiting = Promise.withResolvers();
    return this.#waiting.promise;
  }

  /** The next request opens it again. */
  close() {
    this.#socket?.destroy();
    this.#socket = undefined;
    this.#received = '';
  }

  #open() {
    const onread = { buffer: Buffer.allocUnsafe(65_536), callback: (size, buffer) => this.#read(size, buffer) };
    const socket = connect({ host: '127.0.0.1', port: this.#port, noDelay: true, onread });
    const fail = (error) => {
      if (this.#socket !== socket) return;
      this.close();
      this.#waiting?.reject(error);
    };
    socket.setTimeout(PATIENCE_MS, () => fail(new Error('The server did not answer')));
    return socket.on('error', fail).on('close', () => fail(new Error('The server closed the connection')));
  }

  #read(size, buffer) {
    this.#received += buffer.latin1Slice(0, size);
    const response = parse(this.#received);
    if (!response) return;
    this.#received = '';
    this.#waiting.resolve(response);
  }
}
