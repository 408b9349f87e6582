// A request as a program to paste. A key is named by its variable, never written out.
import { session } from "../api/client.js";
import { asJson, asPython } from "./json.js";

const serverUrl = () => new URL(".", location).href.replace(/\/$/, "");

/** The shell expands nothing in a quoted here-document, and no line of JSON is the bare word that ends it. */
export function asCurl(request) {
  const key = session.get().needsKey ? '\n  -H "Authorization: Bearer $PROXSERVE_API_KEY" \\' : "";
  return `curl -sS --fail-with-body '${serverUrl().replaceAll("'", "%27")}/v1/jobs?include=solution' \\${key}
  -H 'Content-Type: application/json' -H 'Prefer: wait=60' --data-binary @- <<'JSON'
${asJson(request)}
JSON
`;
}

export function asPythonProgram(request) {
  const { needsKey } = session.get();
  const key = needsKey ? ', api_key=os.environ["PROXSERVE_API_KEY"]' : "";
  return `${needsKey ? "import os\n\n" : ""}import proxserve

request = ${asPython(request)}

with proxserve.Client(${asPython(serverUrl())}${key}) as client:
    answer = client.solve(**request)
print(answer.result.termination, answer.result.objective)
`;
}
