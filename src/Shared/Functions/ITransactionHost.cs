using AsyncDb.Names;
using AsyncDb.Sql;

namespace AsyncDb.Functions;

/// <summary>The worker's side of a <c>WorkerTransaction</c>, which lies in the client's assembly with the results that it gives.</summary>
internal interface ITransactionHost
{
    DriverKind Driver { get; }

    SqlDialect Dialect { get; }

    CancellationToken CancellationToken { get; }

    /// <exception cref="RequestException">The statement failed.</exception>
    void Exec(string sql, byte[] arguments, TimeSpan? timeout, bool planEachTime, IRowSink rows);
}

/// <summary>A function's first parameter, as the worker sees it.</summary>
internal interface IHostedTransaction
{
    void Attach(ITransactionHost host);
}

/// <summary>Takes rows that stay in the worker.</summary>
internal interface IRowSink
{
    /// <summary>Gives what stands for these columns in <see cref="Add"/>. It may be kept for any sink.</summary>
    object Describe(string[] names, string[] types);

    void Add(object columns, byte[] cells, int rowCount, bool endsResult, long rowsAffected);
}

/// <summary>An exception that stands for one of the library's own errors.</summary>
internal interface IHasErrorInfo
{
    ErrorInfo Info { get; }
}
