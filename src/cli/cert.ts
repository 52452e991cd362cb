import { existsSync } from 'node:fs';
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import { join, resolve } from 'node:path';
import { domainToASCII } from 'node:url';
import type { Command } from 'commander';
import { makeLocalCertificate } from '../platform/certificates.ts';
import { errorMessage, OperatorError } from '../platform/errors.ts';
import { loadEnvironment, parseSettings } from '../platform/settings.ts';

interface CertOptions {
  out?: string;
  force?: boolean;
  json?: boolean;
}

type Files = Record<'authority' | 'certificate' | 'key', string>;

export function define(command: Command): void {
  command
    .argument('[hosts...]', "names to cover besides localhost and the issuer's")
    .option('--out <folder>', 'where to write it (default: DATA_DIR/tls)')
    .option('--force', 'replace one that exists')
    .option('--json', 'print the paths as JSON')
    .action(cert);
}

async function cert(extraHosts: string[], { out, force, json }: CertOptions): Promise<void> {
  const settings = parseSettings(await loadEnvironment());
  const named = ['localhost', '127.0.0.1', '::1', new URL(settings.issuer.id).hostname, ...extraHosts];
  const hosts = [...new Set(named.map(certificateName))];
  const folder = resolve(out ?? join(settings.DATA_DIR, 'tls'));
  const files: Files = {
    authority: join(folder, 'ca.pem'),
    certificate: join(folder, 'cert.pem'),
    key: join(folder, 'key.pem'),
  };

  const existing = Object.values(files).find((file) => existsSync(file));
  if (existing && !force)
    throw new OperatorError(`${existing} already exists. Add --force to replace it, then trust the new one.`);

  const made = await makeLocalCertificate(hosts);
  try {
    await mkdir(folder, { recursive: true, mode: 0o700 });
    for (const part of ['authority', 'certificate', 'key'] as const) {
      // A file that is only overwritten would keep its old mode.
      await rm(files[part], { force: true });
      await writeFile(files[part], made[part], { mode: part === 'key' ? 0o600 : 0o644, flag: 'wx' });
    }
  } catch (error) {
    throw new OperatorError(`Cannot write to ${folder}: ${errorMessage(error)}. Name another folder with --out.`);
  }
  console.log(
    json ? JSON.stringify({ ...files, hosts, expires: made.expires }) : instructions(files, hosts, made.expires),
  );
}

function certificateName(host: string): string {
  const bare = host.replace(/^\[|\]$/g, '');
  if (isIP(bare)) return bare;
  const name = /[/:?#@\\]/.test(host) ? '' : domainToASCII(host);
  if (!/^(\*\.)?[\w.-]{1,253}$/.test(name)) {
    throw new OperatorError(
      `"${host}" is not a host name. Give a name such as login.test, without a scheme or a port.`,
    );
  }
  return name;
}

function instructions({ authority, certificate, key }: Files, hosts: string[], expires: Date): string {
  const ca = `"${authority}"`;
  return `Made a development certificate for ${hosts.join(', ')}, good until ${expires.toISOString().slice(0, 10)}.

To serve https, put this in .env:
  TLS_CERT_FILE="${certificate}"
  TLS_KEY_FILE="${key}"

To trust it, add its authority where you need it. That authority's key was not kept, so it can sign nothing else.
  Node             export NODE_EXTRA_CA_CERTS=${ca}
  curl             export CURL_CA_BUNDLE=${ca}
  Debian, Ubuntu   sudo cp ${ca} /usr/local/share/ca-certificates/keystead.crt && sudo update-ca-certificates
  macOS            security add-trusted-cert -k ~/Library/Keychains/login.keychain-db ${ca}
  Windows          certutil -user -addstore Root ${ca}
  Firefox, and Chrome on Linux: import it under the authorities in the browser's certificate settings.`;
}
