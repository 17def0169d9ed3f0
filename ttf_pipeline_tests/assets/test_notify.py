import html
import re

import pytest

from ttf_pipeline.assets.notify import detect_format, notify
from ttf_pipeline.lake import Lake
from ttf_pipeline_tests.helpers import webhook

TEXT = "ttf_my_prices.csv: <!channel> @everyone *a* & [b](https://example.org) `c`\n# d \\ 2026-03"


def sent(folder, form, text=TEXT):
    with webhook() as (url, received):
        chosen = f'webhook_format = "{form}"' if form else ""
        (folder / "settings.toml").write_text(f'[daily]\nwebhook_url = "{url}"\n{chosen}')
        assert notify(Lake(folder), "forecast", text, forecasts=[{"mean": 30.0}]) is None
    return received[0]


@pytest.mark.parametrize(
    ("url", "form"),
    [
        ("https://hooks.slack.com/services/T0/B0/x", "slack"),
        ("https://discord.com/api/webhooks/1/x", "discord"),
        ("https://ptb.discordapp.com/api/v10/webhooks/1/x?wait=true", "discord"),
        ("https://discord.com/api/webhooks/1/x/slack", "slack"),
        ("https://prod-1.westeurope.logic.azure.com:443/workflows/x", "teams"),
        ("https://default1.2b.environment.api.powerplatform.com:443/powerautomate/x", "teams"),
        ("https://example.org/hooks.slack.com/services/", "json"),
        ("https://notdiscord.com/api/webhooks/1/x", "json"),
    ],
)
def test_the_address_tells_the_format(url, form):
    assert detect_format(url) == form


def test_any_other_address_gets_the_event_as_it_is(tmp_path):
    assert sent(tmp_path, None) == {"event": "forecast", "text": TEXT, "forecasts": [{"mean": 30.0}]}


def test_slack_gets_text_without_markup(tmp_path):
    body = sent(tmp_path, "slack")
    assert (html.unescape(body["text"]), body["mrkdwn"]) == (TEXT, False)
    assert "<" not in body["text"]


def test_teams_gets_a_card_of_plain_text(tmp_path):
    (attachment,) = sent(tmp_path, "teams")["attachments"]
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    runs = [run for block in attachment["content"]["body"] for run in block["inlines"]]
    assert runs == [{"type": "TextRun", "text": line} for line in TEXT.split("\n")]


def test_discord_gets_escaped_text_that_fits_and_calls_nobody(tmp_path):
    body = sent(tmp_path, "discord")
    assert re.sub(r"\\(.)", r"\1", body["content"]) == TEXT
    assert not set(re.sub(r"\\.", "", body["content"])) & set("_*`[<@#")
    assert body["allowed_mentions"] == {"parse": []}
    assert len(sent(tmp_path, "discord", "_" * 1500)["content"]) == 2000
