using AsyncDb.Functions;
using AsyncDb.Requests;
using AsyncDb.Results;

namespace AsyncDb;

/// <summary>
/// The transaction that a function of the app runs in, inside the worker. Declare it as the first parameter of a function for
/// <c>FuncInTransactionAsync</c>. It is of no use once that has returned.
/// </summary>
public sealed class WorkerTransaction : IHostedTransaction
{
    private ITransactionHost _host = null!;

    internal WorkerTransaction()
    {
    }

    /// <summary>Is cancelled with the request, and when this run of the function is given up for another.</summary>
    public CancellationToken CancellationToken => _host.CancellationToken;

    /// <summary>Runs a statement or script, and blocks until it is done. That takes no round trip to the app.</summary>
    /// <param name="sql">The SQL, with the usual placeholders. It must not begin or end a transaction.</param>
    /// <param name="args">The arguments.</param>
    /// <exception cref="AsyncDbException">It failed.</exception>
    /// <exception cref="OperationCanceledException">It was stopped.</exception>
    public DbResult Exec(Statement sql, ReadOnlySpan<object?> args = default)
    {
        var results = new ResultBuilder(_host.Driver);
        try
        {
            RequestFront.Check(sql);
            var text = sql.Template?.Rewrite(sql.Sql, _host.Dialect) ?? sql.Sql;
            _host.Exec(text, RequestFront.Encode(args), OptionChecks.Finite(sql.Timeout), sql.PlanEachTime, results);
        }
        catch (RequestException failure)
        {
            throw failure.Error.IsCancellation
                ? new OperationCanceledException(CancellationToken)
                : new AsyncDbException(failure.Error, new Caller(string.Empty, 0));
        }

        return results.First!;
    }

    void IHostedTransaction.Attach(ITransactionHost host) => _host = host;
}
