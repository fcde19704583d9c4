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
    """The policy knows the user with id 7 as ``User_7``."""

    __tablename__ = "users"

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(String(80))
    summary: Mapped[str] = mapped_column(String(200))


class Organizer(Base):
    """Runs a market, in which merchants trade."""

    __tablename__ = "organizers"

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(String(80))
    merchants: Mapped[list[Merchant]] = relationship(
        back_populates="organizer", order_by="Merchant.id", lazy="selectin"
    )

    @property
    def domain(self) -> str:
        return f"Organizer_{self.id}"


class Merchant(Base):
    """The tenant."""

    __tablename__ = "merchants"

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(String(80))
    organizer_id: Mapped[int] = mapped_column(ForeignKey(Organizer.id))
    organizer: Mapped[Organizer] = relationship(back_populates="merchants")
    products: Mapped[list[Product]] = relationship(order_by="Product.id")

    @property
    def domain(self) -> str:
        return f"Merchant_{self.id}"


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
    item: Mapped[str] = mapped_column(String(80))
    quantity: Mapped[int]
    cents: Mapped[int]
    refunded: Mapped[bool] = mapped_column(default=False)

    @classmethod
    def of(cls, product: Product, quantity: int) -> Order:
        return cls(
            merchant_id=product.merchant_id,
            item=product.name,
            quantity=quantity,
            cents=product.cents * quantity,
        )
