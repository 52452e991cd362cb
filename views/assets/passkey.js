// Runs the WebAuthn ceremony of the page's passkey form, and posts its result.
const form = document.querySelector('[data-passkey]');
const problem = form.querySelector('[data-passkey-problem]');
const options = JSON.parse(form.dataset.options);
const isSupported = Boolean(window.PublicKeyCredential?.parseRequestOptionsFromJSON);
let waiting = new AbortController();

async function run(mediation) {
  // A browser allows one request at a time, and autofill's stays open.
  waiting.abort();
  waiting = new AbortController();
  const { signal } = waiting;
  const credential =
    form.dataset.passkey === 'create'
      ? await navigator.credentials.create({
          signal,
          publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(options),
        })
      : await navigator.credentials.get({
          signal,
          mediation,
          publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(options),
        });
  form.append(
    Object.assign(document.createElement('input'), {
      type: 'hidden',
      name: 'credential',
      value: JSON.stringify(credential),
    }),
  );
  form.submit();
}

function explain(error) {
  if (!isSupported) return 'This browser can’t use passkeys. Choose another way.';
  if (error.name === 'InvalidStateError') return 'This device already has a passkey for your account.';
  return 'No passkey was used. Try again, or choose another way.';
}

form.addEventListener('submit', (event) => {
  if (!event.submitter?.hasAttribute('data-passkey-start')) return;
  event.preventDefault();
  run().catch((error) => {
    if (error.name === 'AbortError') return;
    problem.textContent = explain(error);
    problem.hidden = false;
  });
});

if (isSupported) {
  form.hidden = false;
  form.parentElement.hidden = false;
  // Nobody asked for autofill, so its failure is nothing to report.
  if (form.dataset.autofill && (await PublicKeyCredential.isConditionalMediationAvailable()))
    run('conditional').catch(() => {});
}
