using AsyncDb.Requests;
using AsyncDb.Scopes;
using AsyncDb.Timing;

namespace AsyncDb;

/// <summary>Runs the app's code inside a scope. Awaits keep the caller's context, since that code expects it.</summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Reliability", "CA2007", Justification = "The body runs on the caller's context.")]
internal static class ScopeRunner
{
    public static Task RunAsync(RequestFront front, Transaction? outer, ScopeOptions options, Func<DbScope, Task> body, Caller site, CancellationToken token)
    {
        ArgumentNullException.ThrowIfNull(body);
        return RunAsync(front, outer, options, WithResult, site, token);

        async Task<bool> WithResult(DbScope scope)
        {
            await body(scope).ConfigureAwait(false);
            return true;
        }
    }

    public static Task<T> RunAsync<T>(RequestFront front, Transaction? outer, ScopeOptions options, Func<DbScope, Task<T>> body, Caller site, CancellationToken token)
    {
        ArgumentNullException.ThrowIfNull(options);
        ArgumentNullException.ThrowIfNull(body);
        return RunCheckedAsync(front, outer, options.Validate(), body, site, token);
    }

    private static async Task<T> RunCheckedAsync<T>(RequestFront front, Transaction? outer, ScopeOptions options, Func<DbScope, Task<T>> body, Caller site, CancellationToken token)
    {
        for (var retries = 0; ; retries++)
        {
            DbScope? scope = null;
            try
            {
                scope = await DbScope.BeginAsync(front, outer, options, site, token);
                var result = await body(scope);
                if (scope.Transaction.IsOpen)
                {
                    await scope.CommitAsync(token);
                }

                return result;
            }
            catch (AsyncDbException error) when (IsConflict(error) && outer is null && retries < options.MaxRetries)
            {
                // Asked only after its end, since the body may have left a commit under way.
                await (scope?.DisposeAsync() ?? default);
                if (scope is { Transaction.MayHaveCommitted: true })
                {
                    throw;
                }
            }
            finally
            {
                await (scope?.DisposeAsync() ?? default);
            }

            await Task.Delay(Backoff.OfConflicts.Delay(retries + 1), token);
        }
    }

    /// <summary>A serialization failure or a deadlock; on SQLite, a lock that could not be had.</summary>
    private static bool IsConflict(AsyncDbException error) =>
        !error.IsFatal && (error.SqlState is "40001" or "40P01" || error is { SqlState: null, Kind: ErrorKind.Database, IsTransient: true });
}
