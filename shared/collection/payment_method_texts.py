"""The built-in texts for saved cards and mandates, in English. They are part of those in built_in_texts.py."""

from shared.core.i18n import N_

PAYMENT_METHOD_TEXTS: dict[str, dict[str, str]] = {
    N_("Saved cards"): {
        "card_none": "No payment details are saved.",
        "card_valid_until": "Valid until [date]",
        "card_expiring": "Expires soon",
        "card_expired": "Expired",
        "card_preferred": "Used first",
        "card_add": "Add a card",
        "card_add_text": "Saving a card costs nothing. It can then be charged for your invoices when they are due,"
        " including those that are due already.",
        "card_consent_switch": "Save this card so that [company] can charge it for my open and future invoices.",
        "card_consent_notice": "By continuing, you agree that [company] saves this card and charges it for your"
        " invoices. You can remove it here at any time.",
        "card_needs_consent": "A card can only be saved with your consent. Please turn on the switch.",
        "card_enter": "Enter the card",
        "card_replace": "Replace",
        "card_replace_heading": "Replace your card",
        "card_replace_text": "[card] is removed as soon as the new card is saved.",
        "card_remove": "Remove",
        "card_remove_heading": "Remove [card]?",
        "card_remove_text": "No new payment will be taken with these details. Your open invoices must still be paid.",
        "card_saved": "Your card is saved.",
        "card_confirming": "Your new card is being confirmed. It will show here shortly.",
        "card_failed": "The card was not accepted, and nothing has changed. Please try again or use another card.",
        "card_not_saved": "No new card has been saved so far.",
        "card_unavailable": "A card cannot be saved at the moment. Please try again later.",
        "card_is_saved": "Saved card",
        "card_pay_note": "This card is charged when you pay. You may be asked to confirm the payment.",
    },
    N_("Wording of a mandate"): {
        "mandate_title": "SEPA Direct Debit Mandate",
        "mandate_title_b2b": "SEPA Business-to-Business (B2B) Direct Debit Mandate",
        "mandate_authority": "With this mandate, you allow [company] to send direct debits to your bank, and you"
        " allow your bank to pay these debits from your account.",
        "mandate_rights": "You can have your bank refund a debit, on the terms that you have agreed with it. You must"
        " ask for this within eight weeks of the day on which your account was debited. Your bank can explain these"
        " rights to you.",
        "mandate_rights_b2b": "This mandate is for payments between businesses only. Once your account has been"
        " debited, you have no right to a refund from your bank. Until the day on which a debit is due, you can tell"
        " your bank not to pay it.",
        "mandate_notice": "You agree that [company] tells you of each debit at least [days] calendar days in advance.",
        "mandate_reference": "Mandate reference",
        "mandate_kind": "Type of payment",
        "mandate_recurrent": "Recurrent",
        "mandate_creditor": "Creditor",
        "mandate_creditor_id": "Creditor identifier",
        "mandate_contract": "Underlying contract",
        "mandate_contract_text": "Invoices to customer number [number]",
        "mandate_holder": "Account holder",
        "mandate_address": "Address",
        "iban": "IBAN",
        "bic": "BIC",
        "mandate_place_and_date": "Place and date",
        "mandate_signature": "Signature",
        "mandate_signed_online": "Accepted online for [name]",
        "mandate_replaces": "This mandate replaces your mandate [reference] for the account [iban].",
        "mandate_collects": "These open invoices will also be collected under it, [amount] in all: [invoices].",
        "mandate_declaration": "I hold this account, or may sign for it on my own.",
        "mandate_accept": "Sign the mandate",
        "mandate_send_to": "Please sign this form and send it to: [address].",
        "mandate_tell_bank": "Please also give your bank a signed copy. It pays no debit until it has one.",
    },
    N_("Giving a mandate"): {
        "mandate_start": "Set up direct debit",
        "mandate_other_account": "Use another bank account",
        "mandate_intro": "With a mandate, [company] collects your future invoices from your bank account when they"
        " are due. You are told before each debit.",
        "mandate_requested": "[company] has asked you for a mandate.",
        "mandate_city": "Town or city",
        "mandate_street": "Street and number",
        "mandate_postal_code": "Postcode",
        "mandate_country": "Country code",
        "mandate_outside_eea": "One of the banks is outside the European Economic Area, so the BIC and your address"
        " are needed too.",
        "mandate_with_open": "Also collect my open invoices, [amount] in all: [invoices]",
        "mandate_to_review": "Review the mandate",
        "mandate_change": "Change the details",
        "mandate_declare_first": "Please confirm that you may sign for this account.",
        "mandate_evidence": "The time, your IP address and your browser are kept as proof of your signature.",
        "mandate_on_paper": "This mandate must be signed on paper. Please print the form, sign it and send it to"
        " [company].",
        "mandate_download": "Download the form",
        "mandate_paper_expected": "The mandate [reference] takes effect once [company] has your signed form.",
        "mandate_in_place": "This mandate is already in place. There is nothing more to sign.",
        "mandate_given": "Thank you. Your mandate is in place, and a copy is on its way to you by e-mail.",
        "mandate_received": "Thank you. We have received your mandate.",
        "mandate_being_checked": "[company] checks the mandate [reference] before using it. Until it shows here with"
        " its IBAN, please pay as before.",
        "mandate_signed_on": "Signed on",
        "mandate_how_to_end": "To end the mandate, please tell [company].",
    },
    N_("Mistakes in bank details"): {
        "field_missing": "Please fill this in.",
        "iban_start": "An IBAN begins with two letters for the country and two digits, such as DE89.",
        "iban_character": "An IBAN has only the letters A to Z and digits, so “[character]” cannot be right.",
        "iban_country": "SEPA direct debits do not reach accounts whose IBAN begins with [country].",
        "iban_digit": "Character [place] must be a digit, but it is “[character]”.",
        "iban_letter": "Character [place] must be a letter, but it is “[character]”.",
        "iban_length": "An IBAN that begins with [country] has [length] characters. This one has [count].",
        "iban_check": "This IBAN has a typing error. Please look for a wrong digit, or for two that are swapped.",
        "iban_ours": "This is the recipient’s IBAN. Please enter that of your own account.",
        "bic_wrong": "This is not a BIC. It has 8 or 11 characters, and your bank statement shows it.",
        "country_wrong": "Please give the two letters for your country, such as CH or GB.",
    },
}
