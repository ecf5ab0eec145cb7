// SPDX-License-Identifier: Apache-2.0
// Runs the npm package oidc-provider on loopback for the tests.
// Usage: node provider.mjs PORT REDIRECT_URI SECRET
// Its development login form accepts any password, and the user name becomes the fiscal code.

import process from "node:process";

import Provider from "oidc-provider";

const [port, redirect, secret] = process.argv.slice(2);

const provider = new Provider(`http://127.0.0.1:${port}`, {
  clients: [{ client_id: "sportello", client_secret: secret, redirect_uris: [redirect] }],
  claims: { profile: ["fiscal_number"] },
  findAccount: (_, id) => ({ accountId: id, claims: () => ({ sub: id, fiscal_number: `TINIT-${id}` }) }),
});

provider.listen(Number(port), "127.0.0.1");
