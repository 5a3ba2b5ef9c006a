"""The figures of the five papers, drawn with the library's public interface."""

from paper_figures import huo_huang, matsushima, ren_zhu, thesis, wu_wang

#: Each takes a `Study` and returns a `Sheet`.
FIGURES = {
    "wu-wang-1": wu_wang.relations,
    "wu-wang-2": wu_wang.parameters,
    "wu-wang-3": wu_wang.regression,
    "wu-wang-4": wu_wang.svm,
    "thesis-1-4": thesis.elastic_net,
    "thesis-5-8": thesis.l1,
    "ren-zhu-1": ren_zhu.batches_and_workers,
    "ren-zhu-2": ren_zhu.on_rcv1,
    "ren-zhu-3": ren_zhu.on_covtype,
    "matsushima-2": matsushima.scaling,
    "matsushima-3": matsushima.serial_svm,
    "matsushima-4": matsushima.parallel_logistic,
    "matsushima-5": matsushima.parallel_svm,
    "matsushima-6": matsushima.precision,
    "huo-huang-2": huo_huang.convergence,
    "huo-huang-3": huo_huang.speedup,
    "huo-huang-4": huo_huang.pca,
}
