using System.Collections.Concurrent;
using System.Diagnostics;

namespace AsyncDb.EntityFrameworkCore.Tests.Support;

internal static class Sent
{
    /// <summary>How many requests the work sends to the context's pool.</summary>
    public static async Task<int> CountAsync(DbContext context, Func<Task> work)
    {
        var spans = new ConcurrentQueue<Activity>();
        using var parent = new Activity("test").Start();
        using var listener = new ActivityListener
        {
            ShouldListenTo = source => source.Name == "AsyncDb",
            Sample = (ref _) => ActivitySamplingResult.AllData,
            ActivityStopped = spans.Enqueue,
        };
        ActivitySource.AddActivityListener(listener);
        await work();

        // A pool makes its spans in order, a little after the requests.
        await context.Database.ExecuteSqlAsync($"pragma user_version");
        var own = spans.Where(span => span.Parent == parent);
        await Wait.Until(() => own.Any(span => span.OperationName == "PRAGMA"), "the last span is made");
        return own.Count() - 1;
    }
}
