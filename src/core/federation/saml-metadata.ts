import type { Element } from '@xmldom/xmldom';
import { isSecureUrl, readCertificates } from '../directory/upstream-options.ts';
import type { SamlRequest } from './saml-library.ts';
import { parseXml, within } from './saml-xml.ts';

const METADATA = 'urn:oasis:names:tc:SAML:2.0:metadata';
const SIGNATURES = 'http://www.w3.org/2000/09/xmldsig#';
const REDIRECT = 'urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect';

export function readMetadata(xml: string): SamlRequest['provider'] {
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
