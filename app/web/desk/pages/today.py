"""Today at a glance."""

from fastapi import Response

from app.exchange.duplicates import suggestions
from app.exchange.labs import reviews
from app.records.schemas import DayCounts
from app.records.today import MOST_OVERDUE_COUNTED, today
from app.web.desk.charts import Chart, Series, chart
from app.web.desk.routing import page_router
from app.web.desk.templating import day, number
from app.web.desk.visit import Supervisor

router = page_router()


def _trend(days: list[DayCounts]) -> Chart:
    places = range(len(days))
    series = [
        Series("People tested", "bars", "soft", places, [one.tested for one in days]),
        Series("Of those, positive", "bars", "alert", places, [one.positive for one in days]),
        Series("Tests assigned", "line", "s0", places, [one.assigned for one in days]),
    ]
    weeks = {float(place): day(days[place].day, year=False) for place in places[::-7]}
    return chart(series, (-0.5, len(days) - 0.5), weeks, number)


def _up_to(count: int, most_counted: int) -> str:
    return number(count) + ("+" if count >= most_counted else "")


@router.get("")
def today_page(desk: Supervisor) -> Response:
    glance = desk.call.read(today)
    return desk.page(
        "today",
        glance=glance,
        trend=_trend(glance.trend),
        overdue=_up_to(glance.overdue_results, MOST_OVERDUE_COUNTED),
        unmatched=_up_to(desk.call.read(reviews.count_waiting), reviews.MOST_COUNTED),
        duplicates=_up_to(desk.call.read(suggestions.count_duplicates), suggestions.MOST_COUNTED),
    )
