# What the example apps need. `npm run demo` sets the variables.

resourceServers:
  - identifier: https://notes.example.com
    name: Notes
    enforce_policies: true
    token_dialect: access_token_authz
    token_lifetime: 600
    allow_offline_access: true
    scopes:
      - { value: "read:notes", description: Read the notes }
      - { value: "write:notes", description: Add notes }
  - identifier: https://bank.example.com
    name: Bank
    token_lifetime: 300 # a token keeps its scope for as long as it lives
    allow_offline_access: true
    scopes:
      - { value: "view:balance", description: See your balance }
      - { value: "transfer:funds", description: Move money, require_mfa: true }

databases:
  - name: Username-Password-Authentication
    options: { disable_signup: false }

clients:
  - name: Notes in the browser
    client_id: notes-spa
    app_type: spa
    callbacks: ["##SPA_URL##"]
    web_origins: ["##SPA_URL##"]
    allowed_logout_urls: ["##SPA_URL##"]
  - name: Notes on the server
    client_id: notes-web
    client_secret: "##WEB_SECRET##"
    app_type: regular_web
    callbacks: ["##WEB_URL##/callback"]
    allowed_logout_urls: ["##WEB_URL##"]
  - name: Bank
    client_id: bank
    client_secret: "##BANK_SECRET##"
    app_type: regular_web
    callbacks: ["##BANK_URL##/callback"]
    allowed_logout_urls: ["##BANK_URL##"]
    mfa_policy: never # a password is enough to look; transfer:funds asks all the same
  - name: Notes counter
    client_id: notes-machine
    client_secret: "##MACHINE_SECRET##"
    app_type: non_interactive

clientGrants:
  - { client_id: notes-machine, audience: "https://notes.example.com", scope: ["read:notes"] }

roles:
  - name: Reader
    permissions:
      - { resource_server_identifier: "https://notes.example.com", permission_name: "read:notes" }
  - name: Writer
    permissions:
      - { resource_server_identifier: "https://notes.example.com", permission_name: "write:notes" }

users:
  - { email: writer@example.com, name: Sample Writer, password: "##USER_PASSWORD##", roles: [Reader, Writer] }
  - { email: reader@example.com, name: Sample Reader, password: "##USER_PASSWORD##", roles: [Reader] }
