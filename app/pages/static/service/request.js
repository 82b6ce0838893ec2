// One request to the service.

/** What the service refused, as its problem document says. Status 0 means no reply at all. */
export class Refusal extends Error {
  constructor(status, { detail, errors = [] }) {
    super(detail);
    this.status = status;
    this.faults = errors.length ? errors : [{ detail }];
  }
}

/** A file is sent as it is, and any other body as JSON. `conditions` are headers such as If-Match. */
export async function request(method, path, { body, signal, conditions } = {}) {
  const json = body !== undefined && !(body instanceof Blob);
  const headers = { "Content-Type": json ? "application/json" : "application/octet-stream", ...conditions };
  let response, text;
  try {
    response = await fetch(path, { method, headers, signal, body: json ? JSON.stringify(body) : body });
    text = await response.text();
  } catch (error) {
    if (signal?.aborted) throw error;
    // A browser refuses to send a file that was saved again after it was chosen.
    const advice = body instanceof Blob ? " If the file has changed, choose it again." : "";
    throw new Refusal(0, { detail: `The service cannot be reached.${advice}` });
  }
  if (response.ok) return text ? JSON.parse(text) : null;
  const own = response.headers.get("Content-Type") === "application/problem+json";
  const detail = `The service answered with error ${response.status}.`;
  throw new Refusal(response.status, own ? JSON.parse(text) : { detail });
}
