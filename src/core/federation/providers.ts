import { hash } from 'node:crypto';
import { extname } from 'node:path';
import QuickLRU from 'quick-lru';
import type { Issuer } from '../../platform/issuer.ts';
import type { Outbound } from '../../platform/outbound.ts';
import { Thread } from '../../platform/thread.ts';
import type { Upstream } from '../directory/upstream-schema.ts';
import type { Provider, ProviderContext } from './protocol.ts';

const KEPT_MS = 10 * 60_000;

/** Keeps what has been discovered of each provider. The protocols' libraries are loaded on first use. */
export class UpstreamProviders implements Disposable {
  readonly #samlThread: ProviderContext['samlThread'] = new Thread(
    new URL(`saml-worker${extname(import.meta.filename)}`, import.meta.url),
  );
  readonly #known = new QuickLRU<string, Promise<Provider>>({ maxSize: 1000, maxAge: KEPT_MS });

  constructor(
    private readonly issuer: Issuer,
    private readonly outbound: Outbound,
  ) {}

  of(upstream: Upstream): Promise<Provider> {
    const key = `${upstream.id} ${hash('sha256', JSON.stringify(upstream.options))}`;
    const known = this.#known.get(key);
    if (known) return known;
    const provider = this.#make(upstream);
    this.#known.set(key, provider);
    provider.catch(() => this.#known.delete(key));
    return provider;
  }

  [Symbol.dispose](): void {
    this.#samlThread[Symbol.dispose]();
  }

  async #make(upstream: Upstream): Promise<Provider> {
    const context = { upstream, issuer: this.issuer, outbound: this.outbound, samlThread: this.#samlThread };
    return upstream.strategy === 'samlp'
      ? (await import('./saml.ts')).samlProvider(context)
      : (await import('./oauth.ts')).oauthProvider(context);
  }
}
