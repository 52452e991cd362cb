// Also runs as a thread of its own, so it holds only syntax that Node can run without a compiler.
import { SAML, SamlStatusError, ValidateInResponseTo } from '@node-saml/node-saml';
import { parseXml, within } from './saml-xml.ts';

const ASSERTION = 'urn:oasis:names:tc:SAML:2.0:assertion';
export const CLOCK_SKEW_MS = 60_000;

export interface SamlRequest {
  id: string;
  ownEntityId: string;
  recipient: string;
  provider: { entityId?: string; signInUrl: string; certificates: string[] };
}

export interface SamlReply extends SamlRequest {
  SAMLResponse: string;
}

/** What the signed assertion says. */
export interface Assertion {
  nameId?: string;
  nameIdFormat?: string;
  authenticatedAt: number;
  confirmations: { method: string | null; recipient: string | null; answers: string | null; until: number }[];
  attributes: Record<string, string[]>;
}

export type Verdict = Assertion | { fault: string; isCancelled: boolean };

/** It knows one request and no other. That request is spent with its `state`, so no assertion works twice. */
export function forRequest({ id, ownEntityId, recipient, provider }: SamlRequest, forceAuthn = false): SAML {
  return new SAML({
    issuer: ownEntityId,
    callbackUrl: recipient,
    entryPoint: provider.signInUrl,
    idpCert: provider.certificates,
    idpIssuer: provider.entityId,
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
}

/** The library's own profile keeps only the last of the attributes that share a name, and Keycloak sends groups so. */
function readSigned(xml: string): Pick<Assertion, 'authenticatedAt' | 'confirmations' | 'attributes'> {
  const root = parseXml(xml).documentElement;
  // What is in an Advice is about something else.
  const own = Array.from(root?.children ?? []).filter(({ localName }) => localName !== 'Advice');
  const all = (name: string): ReturnType<typeof within> => own.flatMap((part) => within(part, ASSERTION, name));
  const byName = Map.groupBy(all('Attribute'), (attribute) => attribute.getAttribute('Name') ?? '');
  const values = [...byName].map(([name, attributes]) => [
    name,
    attributes
      .flatMap((each) => within(each, ASSERTION, 'AttributeValue'))
      .map(({ textContent }) => textContent?.trim() ?? ''),
  ]);
  return {
    authenticatedAt: Date.parse(
      own.find(({ localName }) => localName === 'AuthnStatement')?.getAttribute('AuthnInstant') ?? '',
    ),
    confirmations: all('SubjectConfirmation').flatMap((confirmation) =>
      within(confirmation, ASSERTION, 'SubjectConfirmationData').map((data) => ({
        method: confirmation.getAttribute('Method'),
        recipient: data.getAttribute('Recipient'),
        answers: data.getAttribute('InResponseTo'),
        until: Date.parse(data.getAttribute('NotOnOrAfter') ?? ''),
      })),
    ),
    attributes: Object.fromEntries(values),
  };
}

export async function verify({ SAMLResponse, ...request }: SamlReply): Promise<Verdict> {
  try {
    parseXml(Buffer.from(SAMLResponse, 'base64').toString());
    const { profile } = await forRequest(request).validatePostResponseAsync({ SAMLResponse });
    if (!profile?.getAssertionXml) throw new Error('the response has no assertion');
    return { nameId: profile.nameID, nameIdFormat: profile.nameIDFormat, ...readSigned(profile.getAssertionXml()) };
  } catch (error) {
    const isCancelled = error instanceof SamlStatusError && /AuthnFailed|RequestDenied/.test(error.xmlStatus);
    return { fault: error instanceof Error ? error.message : String(error), isCancelled };
  }
}
