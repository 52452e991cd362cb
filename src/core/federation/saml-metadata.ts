import { DOMParser, type Document, type Element, type Node, onWarningStopParsing } from '@xmldom/xmldom';
import { isSecureUrl, readCertificates } from '../directory/upstream-options.ts';

const METADATA = 'urn:oasis:names:tc:SAML:2.0:metadata';
const SIGNATURES = 'http://www.w3.org/2000/09/xmldsig#';
const REDIRECT = 'urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect';
export const XML_LIMITS = { tags: 5000, attributes: 10_000, depth: 30 };

export interface IdentityProvider {
  entityId?: string;
  signInUrl: string;
  certificates: string[];
}

/** Checking a signature takes far more than linear time, so a document is measured before a library sees it. */
export function parseXml(xml: string): Document {
  if (/<!(DOCTYPE|ENTITY)/i.test(xml)) throw new Error('the XML has a document type declaration');
  if (xml.split('<').length > XML_LIMITS.tags) throw new Error(`the XML has more than ${XML_LIMITS.tags} tags`);
  if (xml.split('=').length > XML_LIMITS.attributes * 2) throw new Error('the XML has too many attributes');
  const document = new DOMParser({ onError: onWarningStopParsing }).parseFromString(
    xml.replace(/^\uFEFF/, ''),
    'text/xml',
  );
  let level: Node[] = [document];
  for (let depth = 0; level.length > 0; depth++) {
    if (depth > XML_LIMITS.depth) throw new Error(`the XML is nested more than ${XML_LIMITS.depth} levels deep`);
    level = level.flatMap((node) => Array.from(node.childNodes ?? []));
  }
  return document;
}

export const within = (parent: Document | Element, namespace: string, name: string): Element[] =>
  Array.from(parent.getElementsByTagNameNS(namespace, name));

export function readMetadata(xml: string): IdentityProvider {
  const [descriptor, another] = within(parseXml(xml), METADATA, 'IDPSSODescriptor');
  if (!descriptor || another) throw new Error('the metadata must describe exactly one identity provider');
  const entityId = (descriptor.parentNode as Element).getAttribute?.('entityID');
  const signInUrl = within(descriptor, METADATA, 'SingleSignOnService')
    .find((service) => service.getAttribute('Binding') === REDIRECT)
    ?.getAttribute('Location');
  const certificates = within(descriptor, METADATA, 'KeyDescriptor')
    .filter((key) => key.getAttribute('use') !== 'encryption')
    .flatMap((key) => readCertificates(within(key, SIGNATURES, 'X509Certificate')[0]?.textContent ?? ''));
  if (!entityId) throw new Error('the metadata has no entityID');
  if (!signInUrl || !isSecureUrl(signInUrl))
    throw new Error('the metadata has no https SingleSignOnService with the HTTP-Redirect binding');
  if (certificates.length === 0) throw new Error('the metadata has no signing certificate');
  return { entityId, signInUrl, certificates };
}
