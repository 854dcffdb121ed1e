"""The simulators' own plain pages."""

from flask import render_template_string

CHECKOUT_BUTTONS = {"pay": "Pay", "decline": "Be declined", "leave": "Walk away"}
SETUP_BUTTONS = CHECKOUT_BUTTONS | {"pay": "Save the card"}
CHALLENGE_BUTTONS = {"pay": "Confirm", "decline": "Fail the check"}

_PAGE = """<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{{ title }}</title><link rel="icon" href="data:,">
<style>body{font:16px/1.5 system-ui;background:#20242e;margin:0}main{max-width:26rem;margin:10vh auto;padding:2rem;
background:#fff;border-radius:12px}
button{display:block;width:100%;margin:.6rem 0;padding:.7rem;font:inherit;cursor:pointer}
.note{background:#fdf0cf;padding:.5rem .8rem;border-radius:6px}</style>
<main><p class="note">Sandbox: no real money moves here.</p><h1>{{ title }}</h1>
{% for line in lines %}<p>{{ line }}</p>{% endfor %}
<form method="post">{% for value, label in buttons.items() %}<button name="do" value="{{ value }}">{{ label }}</button>
{% endfor %}</form></main></html>"""


def choice_page(title: str, lines: list[str], buttons: dict[str, str]) -> str:
    """Render a page whose buttons post their key as `do`."""
    return render_template_string(_PAGE, title=title, lines=lines, buttons=buttons)
