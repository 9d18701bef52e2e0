using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.PostgresOnly;

internal static class Subscriptions
{
    public static Task<Notification> Next(this Subscription subscription) => subscription.FirstAsync().AsTask().WaitAsync(Wait.Limit);
}
