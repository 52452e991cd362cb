import { createAuth0Client } from '/auth0-spa-js.js';

const $ = (selector) => document.querySelector(selector);
const { domain, api } = await (await fetch('/settings.json')).json();

const auth0 = await createAuth0Client({
  domain,
  clientId: 'notes-spa',
  authorizationParams: {
    redirect_uri: location.origin,
    audience: 'https://notes.example.com',
    scope: 'openid profile read:notes write:notes',
  },
});

async function callApi(options) {
  const headers = { authorization: `Bearer ${await auth0.getTokenSilently()}`, 'content-type': 'application/json' };
  const response = await fetch(`${api}/notes`, { ...options, headers });
  if (!response.ok) throw new Error(`The API answered ${response.status}: ${(await response.json()).message}`);
  return response;
}

async function showNotes() {
  const notes = await (await callApi()).json();
  $('ul').replaceChildren(
    ...notes.map(({ text }) => Object.assign(document.createElement('li'), { textContent: text })),
  );
}

function showError({ message }) {
  $('[role=alert]').textContent = message;
}

$('#login').onclick = () => auth0.loginWithRedirect();
$('#logout').onclick = () => auth0.logout({ logoutParams: { returnTo: location.origin } });
$('form').onsubmit = (event) => {
  event.preventDefault();
  const body = JSON.stringify({ text: $('input').value });
  event.target.reset();
  callApi({ method: 'POST', body }).then(showNotes).catch(showError);
};

if (new URLSearchParams(location.search).has('state')) {
  await auth0.handleRedirectCallback().catch(showError);
  history.replaceState({}, '', '/');
}

const user = await auth0.getUser();
$(user ? 'main' : '#login').hidden = false;
if (user) {
  $('#name').textContent = user.name;
  await showNotes().catch(showError);
}
