// A job with no user: it trades its own secret for a token, then calls the API.
const { ISSUER, API_URL, MACHINE_SECRET } = process.env;

async function json(pending) {
  const response = await pending;
  if (!response.ok) throw new Error(`${response.url} answered ${response.status}: ${await response.text()}`);
  return response.json();
}

const body = new URLSearchParams({
  grant_type: 'client_credentials',
  client_id: 'notes-machine',
  client_secret: MACHINE_SECRET,
  audience: 'https://notes.example.com',
});
const { access_token, scope } = await json(fetch(new URL('oauth/token', ISSUER), { method: 'POST', body }));
const notes = await json(fetch(`${API_URL}/notes`, { headers: { authorization: `Bearer ${access_token}` } }));
console.log(`The machine client got the scope ${scope}. Notes that it could read: ${notes.length}`);
