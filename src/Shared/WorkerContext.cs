using System.Data.Common;
using AsyncDb.Functions;

namespace AsyncDb;

/// <summary>What a function of the app can reach in the worker. Declare it as the function's first parameter.</summary>
public sealed class WorkerContext
{
    private readonly IFunctionHost _host;

    internal WorkerContext(IFunctionHost host) => _host = host;

    /// <summary>The session's open connection, of the driver's own type. Do not close it, or keep it after the function returns.</summary>
    public DbConnection Connection => _host.Connection;

    /// <summary>Is cancelled with the request. A function that ignores it for <c>DbOptions.CancelGrace</c> loses its worker.</summary>
    public CancellationToken CancellationToken => _host.CancellationToken;

    /// <summary>Sends values to <c>DbOptions.OnEvent</c>, which hears them before the function's result is delivered.</summary>
    /// <param name="values">Values of the types that arguments may have.</param>
    public void Emit(params object?[] values) => _host.Emit(values ?? [null]);

    /// <summary>Asks a pool to replace this worker once its queue is done. On a plain handle it has no effect.</summary>
    public void Retire() => _host.Retire();
}
