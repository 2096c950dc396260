"""Opens pages of a built book in headless Chromium, at a phone's width, and asks them questions."""

import html
import json
import re
import subprocess

from rmot_lib.paper.site.pdf import headless

# A headless window cannot be as narrow as a phone, but a frame in it can.
_HARNESS = """<!doctype html><body><script>
(async () => {
  const answers = [];
  for (const [address, question] of %s) {
    const frame = Object.assign(document.createElement("iframe"), {src: address, width: 390});
    await new Promise((loaded) => { frame.onload = loaded; document.body.append(frame); });
    await frame.contentWindow.MathJax?.startup?.promise;
    await new Promise((settled) => setTimeout(settled, 2000));
    try { answers.push(frame.contentWindow.eval(question)); }
    catch (error) { answers.push(String(error)); }
    frame.remove();
  }
  document.body.innerHTML = "<output></output>";
  document.querySelector("output").textContent = JSON.stringify(answers);
})();
</script>"""


def ask(browser, questions, scratch):
    """The value of each (address, JavaScript) pair."""
    harness = scratch / "harness.html"
    harness.write_text(_HARNESS % json.dumps(questions))
    options = ["--allow-file-access-from-files", "--dump-dom", harness.as_uri()]
    done = subprocess.run(
        [*headless(browser, scratch), *options], capture_output=True, text=True, timeout=300
    )
    answers = re.search("<output>(.+)</output>", done.stdout.rpartition("<body>")[2])
    assert answers, done.stderr
    return json.loads(html.unescape(answers[1]))
