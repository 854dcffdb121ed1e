"""Customers' questions and payment dates, in the API and in exports."""

from marshmallow import Schema, fields
from sqlalchemy.orm import joinedload

from backoffice.resources.base import Resource
from shared.selfservice.questions import Question


class QuestionSchema(Schema):
    id = fields.Integer()
    entity = fields.String(attribute="entity.slug")
    customer_number = fields.String(attribute="account.number")
    invoices = fields.String(attribute="about")
    text = fields.String(attribute="words")
    payment_date = fields.Date(attribute="named_day")
    held_until = fields.Date()
    created_at = fields.DateTime()
    answer = fields.String()
    answered_at = fields.DateTime()


QUESTIONS = Resource(
    "questions", Question, QuestionSchema(), [joinedload(Question.account), joinedload(Question.entity)]
)
