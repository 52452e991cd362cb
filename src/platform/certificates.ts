// Heavy, and needed only when a key is made: import it on first use.
import 'reflect-metadata';
import { KeyObject, type webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
// Keep it at the version that @simplewebauthn/server uses: two copies share one registry, and break each other.
import * as x509 from '@peculiar/x509';
import { addSeconds, DAY, HOUR } from './time.ts';

const EC_KEY = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
// Apple's systems refuse a server certificate that lasts longer.
const SERVER_LIFETIME = 825 * DAY;

function validFor(seconds: number): { notBefore: Date; notAfter: Date } {
  return { notBefore: addSeconds(-HOUR), notAfter: addSeconds(seconds - HOUR) };
}

/** A self-signed certificate, in DER, for the verifiers that can read a public key only out of one. */
export async function wrapInCertificate(keys: webcrypto.CryptoKeyPair): Promise<Buffer> {
  const signingAlgorithm = { name: keys.privateKey.algorithm.name, hash: 'SHA-256', saltLength: 32 };
  const certificate = await x509.X509CertificateGenerator.createSelfSigned({
    name: 'CN=Keystead',
    keys,
    signingAlgorithm,
    ...validFor(20 * 365 * DAY),
  });
  return Buffer.from(certificate.rawData);
}

export interface LocalCertificate {
  authority: string;
  certificate: string;
  key: string;
  expires: Date;
}

/**
 * A server certificate and the authority that signed it, in PEM. The authority's key is never kept, so trusting
 * it trusts this one certificate and nothing else.
 */
export async function makeLocalCertificate(hosts: string[]): Promise<LocalCertificate> {
  const newKeys = (): Promise<webcrypto.CryptoKeyPair> => crypto.subtle.generateKey(EC_KEY, true, ['sign', 'verify']);
  const [authorityKeys, serverKeys] = [await newKeys(), await newKeys()];
  const shared = { signingAlgorithm: EC_KEY, ...validFor(SERVER_LIFETIME) };

  const authority = await x509.X509CertificateGenerator.createSelfSigned({
    ...shared,
    name: `CN=Keystead development CA ${new Date().toISOString()}`,
    keys: authorityKeys,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(authorityKeys.publicKey),
    ],
  });
  const certificate = await x509.X509CertificateGenerator.create({
    ...shared,
    subject: 'CN=Keystead development server',
    issuer: authority.subject,
    publicKey: serverKeys.publicKey,
    signingKey: authorityKeys.privateKey,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      new x509.SubjectAlternativeNameExtension(hosts.map((value) => ({ type: isIP(value) ? 'ip' : 'dns', value }))),
      await x509.AuthorityKeyIdentifierExtension.create(authorityKeys.publicKey),
    ],
  });
  return {
    authority: `${authority.toString('pem')}\n`,
    certificate: `${certificate.toString('pem')}\n`,
    key: KeyObject.from(serverKeys.privateKey).export({ type: 'pkcs8', format: 'pem' }).toString(),
    expires: shared.notAfter,
  };
}
