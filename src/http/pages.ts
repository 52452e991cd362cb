import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { extname } from 'node:path';
import { Eta } from 'eta';
import type { FastifyInstance, FastifyReply } from 'fastify';
import type { Issuer } from '../platform/issuer.ts';
import { packagePath } from '../platform/package-root.ts';

const ASSET_TYPES: Record<string, string> = {
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.svg': 'image/svg+xml',
};

export interface Link {
  label: string;
  href: string;
  /** On a notice: not the thing to do next, though it comes first. */
  quiet?: boolean;
}

export interface Form {
  action: string;
  csrf: string;
}

export interface Field {
  name: string;
  label: string;
  kind: 'email' | 'tel' | 'text' | 'code' | 'recovery' | 'current-password' | 'new-password' | 'checkbox';
  value?: string;
}

/** A page with one form. Its first button is the main one. */
export interface FormPage {
  title: string;
  lead?: string;
  /** Whose account it is about. */
  account?: string;
  qr?: { svg: string; secret: string; uri: string };
  codes?: string[];
  menu?: (Link & { note: string })[];
  /** The WebAuthn ceremony that the first button starts. */
  passkey?: { ceremony: 'create' | 'get'; options: object };
  fields?: Field[];
  buttons: { label: string; action?: string; quiet?: boolean }[];
  links?: Link[];
}

interface LoginPage extends Form {
  app: string;
  email: string;
  takesUsername: boolean;
  error?: string;
  forgotUrl?: string;
  signUpUrl?: string;
  otherWays: Link[];
  passkey?: { action: string; options: object };
}

export interface AccountSection {
  title: string;
  /** Shown when it has no rows. */
  empty?: string;
  rows: { label: string; value?: string; link?: Link; button?: { label: string; action: string } }[];
  links?: Link[];
  buttons?: { label: string; action: string }[];
}

/** What each template in `views/` is given. */
interface Templates {
  login: LoginPage;
  form: Form & FormPage & { error?: string };
  account: Form & { name: string; sections: AccountSection[]; done?: string; error?: string };
  consent: Form & { app: string; email: string; isThirdParty: boolean; destination: string; abilities: string[] };
  logout: Form & { request: string; app?: string; email?: string };
  notice: { tone: 'done' | 'waiting'; title: string; message: string; links: Link[] };
  api: { sections: object[]; base: string; audience: string; tokenUrl: string; openApiUrl: string };
  error: { title: string; message: string; code: string; detail: string };
}

export class Pages {
  readonly #eta = new Eta({ views: packagePath('views'), cache: true });
  readonly #assets = new Map(
    readdirSync(packagePath('views/assets')).map((name) => {
      const content = readFileSync(packagePath(`views/assets/${name}`));
      return [name, { content, version: createHash('sha256').update(content).digest('hex').slice(0, 10) }];
    }),
  );

  constructor(private readonly issuer: Issuer) {}

  render<Name extends keyof Templates>(name: Name, data: Templates[Name]): string {
    const asset = (file: string): string => this.issuer.path(`/assets/${file}?v=${this.#assets.get(file)?.version}`);
    return this.#eta.render(name, { ...data, asset, host: this.issuer.host });
  }

  send<Name extends keyof Templates>(reply: FastifyReply, name: Name, data: Templates[Name]): FastifyReply {
    return reply.type('text/html; charset=utf-8').send(this.render(name, data));
  }

  /** One part for the person who is stuck, and one for the developer who can mend it. */
  renderError(status: number, code: string, detail: string): string {
    const [title, message] = errorWords(status);
    return this.render('error', { title, message, code, detail });
  }

  addAssetRoutes(server: FastifyInstance): void {
    for (const [name, { content }] of this.#assets) {
      server.get(`/assets/${name}`, (_request, reply) =>
        reply
          .type(ASSET_TYPES[extname(name)] ?? 'application/octet-stream')
          .header('cache-control', 'public, max-age=31536000, immutable')
          .send(content),
      );
    }
  }
}

function errorWords(status: number): [title: string, message: string] {
  if (status === 404) return ['Page not found', 'There is nothing at this address. Go back to the app and try again.'];
  if (status >= 500)
    return ['We can’t do this right now', 'The fault is on our side. Wait a moment, then reload this page.'];
  return [
    'We couldn’t complete that request',
    'Go back to the app and try again. If it keeps happening, send the details below to its support team.',
  ];
}
