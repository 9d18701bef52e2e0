using System.Data.Common;

namespace AsyncDb.Functions;

/// <summary>The worker's side of a <see cref="WorkerContext"/>.</summary>
internal interface IFunctionHost
{
    DbConnection Connection { get; }

    CancellationToken CancellationToken { get; }

    void Emit(object?[] values);

    void Retire();
}
