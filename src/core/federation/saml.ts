// SAML 2.0's Web Browser SSO profile, as the service provider.
import { generateServiceProviderMetadata, SAML, SamlStatusError, ValidateInResponseTo } from '@node-saml/node-saml';
import type { Element } from '@xmldom/xmldom';
import type { Issuer } from '../../platform/issuer.ts';
import { readCertificates } from '../directory/upstream-options.ts';
import type { Upstream } from '../directory/upstream-schema.ts';
import { asFailure, UpstreamFailure } from './failure.ts';
import { type ClaimMap, mergeMaps, readProfile } from './profile.ts';
import { type Checks, callbackUrl, type Provider, type ProviderContext, samlEntityId } from './protocol.ts';
import { type IdentityProvider, parseXml, readMetadata, within } from './saml-metadata.ts';

const ASSERTION = 'urn:oasis:names:tc:SAML:2.0:assertion';
const BEARER = 'urn:oasis:names:tc:SAML:2.0:cm:bearer';
const TRANSIENT = 'urn:oasis:names:tc:SAML:2.0:nameid-format:transient';
const WS = 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims';
const MICROSOFT = 'http://schemas.microsoft.com';
const CLOCK_SKEW_MS = 60_000;

const USUAL_ATTRIBUTES: ClaimMap = {
  email: [`${WS}/emailaddress`, 'urn:oid:0.9.2342.19200300.100.1.3', 'email', 'mail', 'NameID'],
  name: [
    `${MICROSOFT}/identity/claims/displayname`,
    'urn:oid:2.16.840.1.113730.3.1.241',
    'displayName',
    `${WS}/name`,
    'name',
    'cn',
  ],
  given_name: [`${WS}/givenname`, 'urn:oid:2.5.4.42', 'givenName', 'firstName'],
  family_name: [`${WS}/surname`, 'urn:oid:2.5.4.4', 'sn', 'lastName'],
  groups: [
    `${MICROSOFT}/ws/2008/06/identity/claims/groups`,
    'http://schemas.xmlsoap.org/claims/Group',
    'groups',
    'memberOf',
  ],
};

export function ownMetadata(issuer: Issuer, upstream: Upstream): string {
  return generateServiceProviderMetadata({
    issuer: samlEntityId(issuer, upstream),
    callbackUrl: callbackUrl(issuer, upstream),
    identifierFormat: 'urn:oasis:names:tc:SAML:2.0:nameid-format:persistent',
    wantAssertionsSigned: true,
  });
}

async function describeProvider({ upstream: { options }, outbound }: ProviderContext): Promise<IdentityProvider> {
  const { metadataUrl, metadataXml, issuer, signInEndpoint = '', signingCert = '' } = options;
  if (metadataUrl) {
    const response = await outbound.fetch(metadataUrl).catch((error: unknown) => {
      throw asFailure(error, 'unreachable');
    });
    if (!response.ok) throw new UpstreamFailure('unreachable', `metadataUrl answered with ${response.status}`);
    return readMetadata(await response.text());
  }
  if (metadataXml) return readMetadata(metadataXml);
  return { entityId: issuer, signInUrl: signInEndpoint, certificates: readCertificates(signingCert) };
}

/** SAML Profiles section 4.1.4.3. The library only warns of a wrong recipient. */
function checkConfirmation(signedAssertion: string, recipient: string, requestId: string): void {
  const isOurs = (data: Element): boolean =>
    (data.parentNode as Element).getAttribute('Method') === BEARER &&
    data.getAttribute('Recipient') === recipient &&
    data.getAttribute('InResponseTo') === requestId &&
    Date.parse(data.getAttribute('NotOnOrAfter') ?? '') + CLOCK_SKEW_MS > Date.now();
  if (!within(parseXml(signedAssertion), ASSERTION, 'SubjectConfirmationData').some(isOurs))
    throw new Error(`the assertion has no bearer confirmation of this request with the Recipient ${recipient}`);
}

export async function samlProvider(context: ProviderContext): Promise<Provider> {
  const { upstream, issuer } = context;
  const { entityId, signInUrl, certificates } = await describeProvider(context);
  const recipient = callbackUrl(issuer, upstream);
  const requestIdOf = ({ nonce }: Checks): string => `_${nonce}`;

  // Each knows one request and no other. That request is spent with its `state`, so no assertion works twice.
  const forRequest = (id: string, forceAuthn = false): SAML =>
    new SAML({
      issuer: samlEntityId(issuer, upstream),
      callbackUrl: recipient,
      entryPoint: signInUrl,
      idpCert: certificates,
      idpIssuer: entityId,
      forceAuthn,
      identifierFormat: null,
      disableRequestedAuthnContext: true,
      // One of the two must still be signed.
      wantAssertionsSigned: false,
      wantAuthnResponseSigned: false,
      acceptedClockSkewMs: CLOCK_SKEW_MS,
      validateInResponseTo: ValidateInResponseTo.always,
      generateUniqueId: () => id,
      cacheProvider: {
        saveAsync: async () => null,
        getAsync: async (asked) => (asked === id ? new Date().toISOString() : null),
        removeAsync: async () => null,
      },
    });

  return {
    requestUrl: (checks, { isForced }) =>
      forRequest(requestIdOf(checks), isForced).getAuthorizeUrlAsync(checks.state, {}),

    async read({ SAMLResponse = '' }, checks) {
      parseXml(Buffer.from(SAMLResponse, 'base64').toString());
      const { profile } = await forRequest(requestIdOf(checks))
        .validatePostResponseAsync({ SAMLResponse })
        .catch((error: unknown) => {
          const isCancelled = error instanceof SamlStatusError && /AuthnFailed|RequestDenied/.test(error.xmlStatus);
          throw asFailure(error, isCancelled ? 'cancelled' : 'refused');
        });
      if (!profile?.getAssertionXml) throw new Error('the response has no assertion');
      checkConfirmation(profile.getAssertionXml(), recipient, requestIdOf(checks));

      const user_id = upstream.options.user_id_attribute ?? 'NameID';
      const map = mergeMaps({ ...USUAL_ATTRIBUTES, user_id }, upstream.options);
      if (map.user_id === 'NameID' && profile.nameIDFormat === TRANSIENT)
        throw new Error('the NameID is transient; have a lasting one sent, or set user_id_attribute');
      return readProfile(upstream, { ...(profile.attributes as object), NameID: profile.nameID }, map);
    },
  };
}
