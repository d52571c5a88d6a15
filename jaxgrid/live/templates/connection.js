// The requests to the server. Each carries the token of the page's address.

const TOKEN = new URLSearchParams(location.search).get("token");

class ServerGoneError extends Error {}

async function callServer(path, body, signal) {
  const options = body ? { method: "POST", body: JSON.stringify(body), signal } : { signal };
  let response;
  try {
    response = await fetch(`/${path}?token=${encodeURIComponent(TOKEN)}`, options);
  } catch (error) {
    throw signal?.aborted ? error : new ServerGoneError();
  }
  if (response.status === 403) throw new ServerGoneError(); // another one has taken the port
  return response;
}

// Returns the server's answer, which has a `message` if the server refuses.
async function ask(path, body) {
  const response = await callServer(path, body);
  return response.json().catch(() => ({ message: "That failed. The terminal says why." }));
}

// Yields each update that the server sends for a request. A refusal is one update.
async function* updatesFor(body, signal) {
  const response = await callServer("updates", body, signal);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (;;) {
    const { value, done } = await reader.read().catch((error) => {
      throw signal.aborted ? error : new ServerGoneError();
    });
    const lines = (rest + (value ?? "")).split("\n");
    rest = done ? "" : lines.pop();
    yield* lines.filter(Boolean).map((line) => JSON.parse(line));
    if (done) return;
  }
}

