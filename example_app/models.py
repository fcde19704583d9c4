"""The shop's own tables. None of them says who may do what: the policy does."""

from __future__ import annotations

from flask_login import UserMixin
from sqlalchemy import ForeignKey, String
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship

#: The most that an INTEGER column holds on every database.
MAX_ID = 2**31 - 1


class Base(DeclarativeBase):
    pass


class User(UserMixin, Base):  # type: ignore[misc]  # Flask-Login has no types
    __tablename__ = "users"

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(String(80))
    email: Mapped[str] = mapped_column(String(200), unique=True)
    summary: Mapped[str] = mapped_column(String(200))


class Organizer(Base):
    """Runs a market, in which merchants trade."""

    __tablename__ = "organizers"

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(String(80))
    merchants: Mapped[list[Merchant]] = relationship(
        back_populates="organizer", order_by="Merchant.id", lazy="selectin"
    )


class Merchant(Base):
    """The tenant."""

    __tablename__ = "merchants"

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(String(80))
    organizer_id: Mapped[int] = mapped_column(ForeignKey(Organizer.id), index=True)
    organizer: Mapped[Organizer] = relationship(back_populates="merchants")
    products: Mapped[list[Product]] = relationship(order_by="Product.id")


class Product(Base):
    __tablename__ = "products"

    id: Mapped[int] = mapped_column(primary_key=True)
    merchant_id: Mapped[int] = mapped_column(ForeignKey(Merchant.id))
    name: Mapped[str] = mapped_column(String(80))
    cents: Mapped[int]


class Order(Base):
    __tablename__ = "orders"

    id: Mapped[int] = mapped_column(primary_key=True)
    merchant_id: Mapped[int] = mapped_column(ForeignKey(Merchant.id), index=True)
    merchant: Mapped[Merchant] = relationship(lazy="joined")
    taken_by_id: Mapped[int] = mapped_column(ForeignKey(User.id))
    taken_by: Mapped[User] = relationship()
    item: Mapped[str] = mapped_column(String(80))
    quantity: Mapped[int]
    cents_each: Mapped[int]
    refunded: Mapped[bool] = mapped_column(default=False)

    @property
    def cents(self) -> int:
        return self.cents_each * self.quantity

    @classmethod
    def of(cls, product: Product, quantity: int, taken_by: User) -> Order:
        return cls(
            merchant_id=product.merchant_id,
            taken_by_id=taken_by.id,
            item=product.name,
            quantity=quantity,
            cents_each=product.cents,
        )
