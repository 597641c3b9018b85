"""The part of the report that follows the paper."""

from imu_array_ros.core.study import Study
from imu_array_ros.report.markup import DEGREES, Images, figure, number, table, tag, terms
from imu_array_ros.report.summary import TRIAD_KEYS, Json

SCALES = (DEGREES, 1.0)


def _ratio(part: float, whole: float) -> str:
    return number(part / whole if whole > 1e-12 else None, missing="no noise")


def _matrices(summary: Json, count: int) -> str:
    evaluation, html = summary["evaluation"], ""
    size, seconds = evaluation["averaged_samples"], evaluation["averaged_seconds"]
    for key, name, scale in zip(
        TRIAD_KEYS, ("Gyro, deg/s", "Accelerometer, m/s²"), SCALES, strict=True
    ):
        sample, mean = (evaluation["parameters"][key][row] for row in ("sample", "averaged"))
        rows = [
            [label, *(number(v, scale) for v in pair), _ratio(pair[1], pair[0])]
            for label, pair in (("σ of a sample", sample), (f"σ of a {seconds:.2g} s mean", mean))
        ]
        rows.append(["ratio", *map(_ratio, mean, sample), _ratio(mean[1], sample[0])])
        whole = evaluation["samples"] ** -0.5
        bounds = [number(sigma * whole, scale) for sigma in sample]
        rows.append(["bound σ/√N for the whole rest", *bounds, _ratio(sample[1], sample[0])])
        theory = (
            f"Independent white noise gives 1/√K = {count**-0.5:.3f} across, and 1/√N ="
            f" {size**-0.5:.3f} down, for N = {size}."
        )
        html += table(f"{name}. {theory}", ["", "one sensor", "array", "ratio"], rows)
    for key, text in (
        (
            "mean_ratio",
            "Mean error from the biases. It falls as 1/√K only if they are independent.",
        ),
        ("sigma_ratio", "Uncertainty from white noise."),
    ):
        states = zip(("position", "velocity", "attitude"), evaluation[key], strict=True)
        html += table(
            f"Array over one sensor after {evaluation['horizon']:g} s. {text}",
            ["", "east", "north", "up"],
            ([name, *map(number, row)] for name, row in states),
        )
    return html


def _stationarity(summary: Json) -> str:
    wander, steady = (summary["stationarity"][key] for key in ("mean_wander", "noise_is_steady"))
    noise = "The noise is steady." if steady else "The noise changes: something shook the array."
    if wander < 1.5:
        return f"{noise} The mean moves no more than white noise explains."
    return (
        f"{noise} The mean moves {wander:.1f} times as much as white noise explains, so the"
        " biases wander. The paper's model leaves that out. The drift to expect includes it."
    )


def study_html(summary: Json, study: Study, images: Images) -> str:
    return "".join(
        [
            tag(
                "p",
                "This follows Engelsman, Stolero and Klein, IEEE Access 12, 2024. The paper's"
                " navigation errors either leave the biases in or count only white noise. So they"
                " differ from the drift to expect, which is given above.",
            ),
            terms(
                ("White noise", "changes at random from sample to sample"),
                ("N", "is the number of samples in a mean"),
                ("The Cramér-Rao bound", "is the least σ that a mean of white noise can have"),
            ),
            tag("h3", "Signals"),
            figure(images["signals_raw"], "Plain means of K sensors, the noisiest taken first."),
            figure(images["signals_bias_free"], "The same with the bias removed."),
            tag("h3", "Averaging"),
            figure(images["averaging"], "Where a curve leaves its bound, the bias has wandered."),
            tag("h3", "Evaluation matrices"),
            _matrices(summary, len(study.sensors)),
            tag("h3", "Navigation errors"),
            figure(images["state_errors"], "Size of the mean error if the biases are left in."),
            figure(images["state_uncertainties"], "Uncertainty (1σ) from white noise alone."),
            figure(images["state_combined"], "Both errors. The bands span ±100σ to be visible."),
            figure(images["ellipsoids"], "The 1σ position error from white noise, after 100 s."),
            tag("h3", "Is the data stationary?"),
            tag("p", _stationarity(summary)),
            figure(images["stationarity"], "The virtual IMU in each part of the rest."),
        ]
    )
