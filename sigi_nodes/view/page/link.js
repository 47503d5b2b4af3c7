// The connection to the server, which is opened again whenever it is lost.

const SILENCE = 2000; // ms without the frame that was asked for, after which the link is down
const GIVE_UP = 10000; // ms, after which a silent connection is replaced
const RETRY = 500; // ms

export class Link {
  up = false;
  #socket;
  #heard = 0; // the server's clock in the last frame
  #asked = null; // when the frame that is awaited was asked for

  // `page` has keys(), frame(frame), answer(answer) and lost().
  constructor(page) {
    this.page = page;
    this.#open();
    setInterval(() => this.#watch(), RETRY);
    document.addEventListener("visibilitychange", () => this.sendKeys());
  }

  // Tell the keys. A page that can be seen also asks for the next frame, unless it has already.
  sendKeys() {
    const next = !document.hidden && this.#asked === null;
    const sent = this.#send({ keys: this.page.keys(), next });
    if (sent && next) this.#asked = performance.now();
  }

  request(action, parameters = {}) {
    if (!this.#send({ action, arguments: parameters })) {
      this.page.answer({ answer: action, success: false, message: "there is no connection" });
    }
  }

  #send(message) {
    const open = this.#socket.readyState === WebSocket.OPEN;
    if (open) this.#socket.send(JSON.stringify({ ...message, heard: this.#heard }));
    return open;
  }

  #open() {
    [this.#heard, this.#asked] = [0, null];
    this.#socket = new WebSocket(`ws://${location.host}/socket${location.search}`);
    this.#socket.onopen = () => this.sendKeys();
    this.#socket.onclose = () => this.#down();
    this.#socket.onmessage = (event) => {
      const message = JSON.parse(event.data);
      if ("answer" in message) return this.page.answer(message);
      [this.up, this.#heard, this.#asked] = [true, message.clock, null];
      this.sendKeys();
      this.page.frame(message);
    };
  }

  #down() {
    this.up = false;
    this.page.lost();
  }

  #watch() {
    const waited = this.#asked === null ? 0 : performance.now() - this.#asked;
    if (waited > SILENCE && this.up) {
      this.#down();
    } else if (waited > GIVE_UP || this.#socket.readyState === WebSocket.CLOSED) {
      this.#socket.onclose = this.#socket.onmessage = null;
      this.#socket.close();
      this.#open();
    }
  }
}
