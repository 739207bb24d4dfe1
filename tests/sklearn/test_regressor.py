import inspect
import pickle
import warnings

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import emgzoo
from emgzoo import EmgzooError, EmgzooWarning, Recording
from emgzoo.sklearn import EmgClassifier, EmgRegressor

pytestmark = pytest.mark.filterwarnings("error::emgzoo.EmgzooWarning")


@pytest.fixture(scope="module")
def signal(person):
    """Simulated, with each repetition's movements together, so that any split has them all."""
    trials = [trial for number in (1, 2, 3, 4) for trial in person.select([number])]
    return tuple(np.vstack([getattr(t, name) for t in trials]) for name in ("emg", "angles"))


@pytest.fixture(scope="module")
def fitted(signal):
    return EmgRegressor(rate=100).fit(*(array[:3200] for array in signal))


def test_it_gives_what_finetune_and_score_give(signal, fitted):
    x, y = signal
    mine = emgzoo.finetune(emgzoo.load("metakernel"), Recording(x[:3200], 100, angles=y[:3200]))
    test = Recording(x[3200:], 100, angles=y[3200:])
    np.testing.assert_array_equal(
        fitted.predict(test.emg), mine.predict(test).on_clock_of(test).angles
    )
    assert fitted.score(test.emg, test.angles) == pytest.approx(emgzoo.score(mine, test)["r2"])
    test.angles = np.where(np.arange(3200)[:, None] % 1000 < 300, np.nan, test.angles)
    assert fitted.score(test.emg, test.angles) == pytest.approx(emgzoo.score(mine, test)["r2"])
    again = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_array_equal(again.predict(x[:333]), fitted.predict(x[:333]))
    with pytest.raises(NotFittedError):
        clone(fitted).predict(x)


def test_volts_and_one_column(signal, fitted):
    x, y = signal
    in_volts = EmgRegressor(rate=100).fit(x[:3200] * 1e-6, y[:3200])
    assert in_volts.score(x[3200:] * 1e-6, y[3200:]) == pytest.approx(
        fitted.score(x[3200:], y[3200:]), abs=1e-3
    )
    with pytest.raises(EmgzooError, match="the same unit"):
        in_volts.predict(x[3200:])
    for column, shape in ((y[:1600, 0], (101,)), (y[:1600, :1], (101, 1))):
        force = EmgRegressor("metakernel-gesture", 100).fit(x[:1600], column)
        assert force.predict(x[:101]).shape == shape


def test_a_search_sets_options_of_finetune(signal):
    pipeline = make_pipeline(EmgRegressor(rate=100))
    search = GridSearchCV(pipeline, {"emgregressor__from_scratch": [False, True]}, cv=2)
    scores = search.fit(*signal).cv_results_["mean_test_score"]
    assert min(scores) > 0.3 and scores[0] != scores[1]
    assert (
        repr(clone(EmgRegressor("fit", 9, steps=3))) == "EmgRegressor(model='fit', rate=9, steps=3)"
    )
    with pytest.raises(ValueError, match="Invalid parameter 'step'"):
        EmgRegressor().set_params(step=3)


@pytest.mark.parametrize("kind", [EmgRegressor, EmgClassifier])
def test_parameters_are_stored_as_given_and_only_fit_judges_them(kind, signal):
    for value in (-1, 3.0, "a word", np.array([1.0, 4.0]), [1], {}, []):
        given = dict.fromkeys([*inspect.signature(kind).parameters, *kind().get_params()], value)
        stored = kind(**given).set_params(**given).get_params(deep=False)
        assert all(stored[name] is value for name in given)
    for name, hint in {"step": "mean 'steps'", "fit": "'fit'", "targets": "'targets'"}.items():
        misspelt = clone(kind(rate=100, **{name: 3}))
        assert misspelt.get_params()[name] == 3
        with pytest.raises(EmgzooError, match=hint):
            misspelt.fit(*signal)


@pytest.mark.slow
@pytest.mark.usefixtures("brief_calibration")
def test_a_network_of_the_users_with_validation(signal):
    (x, y), model = signal, emgzoo.load("tcn")
    options = {"steps": 2, "distil": False, "validation": (x[-800:], y[-800:])}
    regressor = EmgRegressor(model, 100, **options).fit(x[:800], y[:800])
    assert "validation" in regressor.model_.provenance["calibration"]
    assert "calibration" not in model.provenance


@pytest.mark.usefixtures("brief_calibration")
def test_shuffled_samples_are_refused(signal):
    x, y = signal
    shuffled_x, _, shuffled_y, _ = train_test_split(x, y, train_size=1000, random_state=0)
    with pytest.raises(EmgzooError, match="samples seem shuffled"):
        EmgRegressor(rate=100, kind="envelope").fit(shuffled_x, shuffled_y)
    for folds in (2, 5):
        picked = [next(KFold(folds, shuffle=True, random_state=0).split(x))]
        with pytest.raises(EmgzooError, match="from among the training rows"):
            cross_val_score(EmgRegressor(rate=100), x, y[:, 0], cv=picked, error_score="raise")


def test_the_training_rows_can_be_predicted(signal, fitted):
    assert fitted.score(*(array[50:3200] for array in signal)) > 0.8


def test_a_scaler_in_front_does_not_erase_an_envelope(signal, fitted):
    x, y = signal
    with pytest.warns(EmgzooWarning, match="StandardScaler"):
        scaled = make_pipeline(StandardScaler(), EmgRegressor(rate=100)).fit(x[:3200], y[:3200])
    assert scaled.score(x[3200:], y[3200:]) > fitted.score(x[3200:], y[3200:]) - 0.1
    raw = emgzoo.simulate(channels=4, rate=200, kind="raw", movements=2, repetitions=1)
    scaled = make_pipeline(StandardScaler(), EmgRegressor(rate=200)).fit(raw.emg, raw.angles)
    assert scaled[-1].model_.pipeline.equipment.kind == "raw"


def test_dataframes_bring_names_and_cuts(person):
    pytest.importorskip("pandas")
    frame = person.to_dataframe()
    x, y = frame.filter(like="channel"), frame.iloc[:, 10:20]
    train, test = frame.repetition == 1, frame.repetition == 3
    regressor = EmgRegressor(rate=100).fit(x[train], y[train])
    assert list(regressor.feature_names_in_) == list(x)
    mine = emgzoo.finetune(emgzoo.load("metakernel"), person.select([1]))
    expected = np.vstack([mine.predict(t).on_clock_of(t).angles for t in person.select([3])])
    np.testing.assert_allclose(regressor.predict(x[test].iloc[:, ::-1]), expected, 1e-4)
    with pytest.raises(EmgzooError, match="its index shows"):
        regressor.predict(x.sample(500, random_state=0).sort_index())
    with pytest.raises(EmgzooError, match="time would be taken for EMG"):
        regressor.fit(x[:800].reset_index(), y[:800])


def test_mistakes(signal, fitted):
    x, y = signal
    for estimator, given, message in (
        (EmgRegressor(), (x, y), "give rate="),
        (EmgRegressor(rate=100), (x.T, y), r"give X as \(samples, channels\)"),
        (EmgRegressor(rate=100), (x.reshape(64, 10, 100), y[:64]), "use EmgClassifier"),
        (EmgRegressor(rate=100, validation=x), (x, y), r"as \(X, y\)"),
    ):
        with pytest.raises(EmgzooError, match=message):
            estimator.fit(*given)
        with pytest.raises(NotFittedError):
            estimator.predict(x)
    with pytest.raises(EmgzooError, match="has 4 channels but the model takes 10"):
        fitted.predict(x[:, :4])


WITHOUT_DATA = (
    "no_attributes_set_in_init parameters_default_constructible get_params_invariance set_params "
    "estimators_unfitted"
)
# The others take rows for independent, or give fewer than a calibration needs.
WITH_DATA = (
    "estimators_overwrite_params estimators_fit_returns_self estimators_dtypes complex_data "
    "dtype_object estimators_empty_data_messages pipeline_consistency estimators_pickle "
    "regressor_data_not_an_array supervised_y_no_nan regressors_int fit_idempotent "
    "fit_check_is_fitted n_features_in fit1d requires_y_none"
)


@pytest.mark.slow
def test_the_checks_of_scikit_learn(monkeypatch):
    monkeypatch.setattr("emgzoo.models.metakernel.free_hand._STEPS", 2)  # their data never rests
    for kind, checks in (
        (EmgClassifier, WITHOUT_DATA),
        (EmgRegressor, f"{WITHOUT_DATA} {WITH_DATA}"),
    ):
        for check in checks.split():
            with warnings.catch_warnings(action="ignore", category=EmgzooWarning):
                getattr(estimator_checks, f"check_{check}")(kind.__name__, kind(rate=25))


@pytest.mark.slow
def test_real_db1(real_data):
    person = emgzoo.read(real_data / "ninapro-db1", subject=4)
    frame = person.to_dataframe()
    x, y = frame.iloc[:, :10], frame.iloc[:, 10:20]
    train, test = frame.repetition == 1, frame.repetition == 2
    mine = emgzoo.finetune(emgzoo.load("metakernel"), person.select([1]))
    ours = EmgRegressor(rate=100).fit(x[train], y[train]).score(x[test], y[test])
    assert ours == pytest.approx(emgzoo.score(mine, person.select([2]))["r2"], abs=1e-4)
