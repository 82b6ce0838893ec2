// Runs the port on the test vectors: node examples/javascript/check.mjs [VECTORS.json]

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { dispatcher, parse } from "./dispatch.mjs";

const names = ["vectors.json", "vectors-2.json", "vectors-caps.json", "vectors-text.json"];
const own = names.map((name) => new URL(name, import.meta.url));
let passed = 0;
for (const file of process.argv[2] ? [process.argv[2]] : own) {
  const { policy, cases } = parse(readFileSync(file, "utf8"));
  let draws;
  const decide = dispatcher(policy, () => draws.shift() ?? assert.fail("ran out of draws"));
  for (const { name, impression, draws: given, decision } of cases) {
    draws = [...given];
    assert.deepEqual({ name, ...decide(impression), draws }, { name, ...decision, draws: [] });
  }
  passed += cases.length;
}
console.log(`${passed} vectors pass`);
