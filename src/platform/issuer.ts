import { isLoopbackHost } from './addresses.ts';

/** The public URL. Every URL that Keystead emits derives from it, never from a request. */
export class Issuer {
  readonly host: string;
  readonly hostname: string;
  /** The sub-path without a trailing slash; empty at the root of a host. */
  readonly basePath: string;
  readonly isSecure: boolean;
  readonly isLoopback: boolean;
  readonly origin: string;

  /** @param id The value of `iss`, exactly as the operator wrote it. */
  constructor(readonly id: string) {
    const url = new URL(id);
    this.origin = url.origin;
    this.host = url.host;
    this.hostname = url.hostname;
    this.basePath = url.pathname.replace(/\/+$/, '');
    this.isSecure = url.protocol === 'https:';
    this.isLoopback = isLoopbackHost(url.hostname);
  }

  /** What an access token names in `aud` to be good at userinfo. */
  get userinfoAudience(): string {
    return this.url('/userinfo');
  }

  path(route: string): string {
    return this.basePath + route;
  }

  url(route: string): string {
    return this.origin + this.path(route);
  }
}
