"""What a stranger and each role may do, for every route there is. A new route falls under these rules, or fails."""

import re

import pytest
from flask import url_for

from shared.access.users import Role
from tests.support.api import Api

PUBLIC = r"static|openapi|api_reference|door\.(front|health|first_start)|monitoring\.(jobs|metrics)|security\.\w+|portal\.(payment_methods|add_card|remove_card|back_with_card|mandate|check_iban|account|pay_from_account|account_transfer_code|account_document|ask_for_account_link|set_off_credit|paid_invoices|statement|statement_document|invoice_page|ask_question|payment_date|page|pay|back|cut_link|document|documents|embedded_form|onward|logo|receipt|transfer_code|webhook|withdraw|cms_page)"  # noqa: E501
# The first that fits decides. Beyond these, reading takes a viewer and changing a clerk.
RULES = (
    (
        r"(cms_pages|matching_configurations|providers|schedules|entities|bank_accounts|bank_accesses)(_export|_export_selected|_record)?",
        "viewer",
    ),
    (r"profile|fill_placeholders|invoices_bulk_download", "viewer"),
    (r"schedules_run|bank_accesses_(bulk_)?fetch(_period)?|order_file", "clerk"),
    (r"audit_log.*|.*approve.*|.*credit_approval|refunds_outcome|payments_record_return|orders_send_again", "approver"),
    (
        r"(users|tokens|webhooks|deliveries|providers|entities|bank_accounts|bank_accesses|cms_pages|schedules).*",
        "admin",
    ),
    (r"new_(user|token|webhook|provider|entity|bank_access|cms_page|matching_configuration)|choose_provider", "admin"),
    (
        r"matching_configurations_.*|.*payment_page|save_page_.*|mail_templates|test_mail|retries|login_rules|hide_checklist",
        "admin",
    ),
    (r"find_twin", "clerk"),
    (r"erase_note", "admin"),
    (r"resume.*|mail_server.*", "admin"),
    (r"reminder_plans_.*", "admin"),
    (r"pause|letters_to_post", "clerk"),
    (r"balance_lines_book|book_balance_line", "approver"),
    (r"interest_rates_.*|save_interest_rate", "admin"),
    (r"mandate_pdf|get_mandate_evidence", "clerk"),
    (r"online_mandates", "admin"),
    (r"accounting_settings|change_accounting", "admin"),
    (r"(get_)?hand_over_file", "clerk"),
    (r"accounts_(anonymise|personal_data)", "admin"),
    (r".*_export_selected", "viewer"),
)


def needed(rule):
    fitting = (role for pattern, role in RULES if re.fullmatch(pattern, rule.endpoint.partition(".")[2]))
    return Role(next(fitting, "viewer" if rule.methods <= {"GET", "HEAD", "OPTIONS"} else "clerk"))


def requests(app):
    """Records with this id do not exist, so nothing is changed."""
    for rule in app.url_map.iter_rules():
        if not re.fullmatch(PUBLIC, rule.endpoint):
            assert rule.endpoint.startswith(("office.", "api.")), f"Is {rule.rule} meant to be public?"
            values = {name: min(getattr(converter, "items", [999])) for name, converter in rule._converters.items()}
            with app.test_request_context():
                address = url_for(rule.endpoint, **values)
            for method in sorted(rule.methods - {"HEAD", "OPTIONS"}):
                yield rule, method, address


def test_a_stranger_gets_nowhere(world):
    stranger = world.app.test_client()
    for rule, method, address in requests(world.app):
        response = stranger.open(
            address, method=method, data={"csrf_token": stranger.csrf_token()} if method == "POST" else None
        )
        if rule.endpoint.startswith("api."):
            assert response.status_code == 401, address
        else:
            assert response.location.startswith("/office/login"), address


@pytest.mark.parametrize("role", Role)
def test_each_role_may_do_just_its_own(world, role):
    world.user("admin", "other@example.com")
    staff, api, wrong = world.staff(role), Api(world, role), []
    for rule, method, address in requests(world.app):
        if rule.endpoint.startswith("api."):
            assert staff.open(address, method=method).status_code == 401, "A login is no token."
            status = api.send(method, f"{address.removeprefix('/api/v1')}?entity=none").status_code
        elif method == "POST":
            assert staff.post(address).status_code == 400, f"{address} works without a CSRF token."
            status = staff.submit(f"{address}?entity=none", follow_redirects=False).status_code
        else:
            status = staff.get(address).status_code
        if (status != 403) != role.includes(needed(rule)) or status >= 500:
            wrong.append((method, address, status))
    assert wrong == []
