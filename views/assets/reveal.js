// The button is hidden until this runs, so a browser without JavaScript shows no control that does nothing.
for (const button of document.querySelectorAll('[data-reveals]')) {
  const input = document.getElementById(button.dataset.reveals);
  const reveal = (shown) => {
    input.type = shown ? 'text' : 'password';
    button.textContent = shown ? 'Hide' : 'Show';
  };
  button.hidden = false;
  button.addEventListener('click', () => reveal(input.type === 'password'));
  // Password managers offer to save only what is submitted from a password field.
  input.form.addEventListener('submit', () => reveal(false));
}
