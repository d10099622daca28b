"""Lists in pages. The body stays a plain list, and the `Link` header leads to the next page."""

from collections.abc import Awaitable, Callable
from typing import Annotated, NamedTuple, TypeVar

from fastapi import Depends, Query, Response

T = TypeVar("T")

Offset = Annotated[int, Query(ge=0, le=10**9, description="How many to pass over.")]
_LIMIT = Query(ge=1, le=1000, description="The most to list. `Link` then names the next page.")


class Page(NamedTuple):
    response: Response
    limit: int | None
    offset: int

    async def of(self, listed: Callable[[int | None, int], Awaitable[list[T]]]) -> list[T]:
        """This page of a list that takes a limit and an offset."""
        items = await listed(self.limit and self.limit + 1, self.offset)
        if self.limit and items[self.limit :]:
            following = f"?limit={self.limit}&offset={self.offset + self.limit}"
            self.response.headers["Link"] = f'<{following}>; rel="next"'
        return items[: self.limit]

    async def within(self, whole: list[T]) -> list[T]:
        """This page of a list that is short enough to read whole."""

        async def listed(limit: int | None, offset: int) -> list[T]:
            return whole[offset:][:limit]

        return await self.of(listed)


async def _whole(
    response: Response, limit: Annotated[int | None, _LIMIT] = None, offset: Offset = 0
) -> Page:
    return Page(response, limit, offset)


async def _hundred(
    response: Response, limit: Annotated[int, _LIMIT] = 100, offset: Offset = 0
) -> Page:
    return Page(response, limit, offset)


WholeList = Annotated[Page, Depends(_whole)]
"""All of a list, unless the request sets a limit."""
FirstHundred = Annotated[Page, Depends(_hundred)]
