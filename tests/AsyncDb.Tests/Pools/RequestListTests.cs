using AsyncDb.Callbacks;
using AsyncDb.Requests;

namespace AsyncDb.Tests.Pools;

internal sealed class RequestListTests
{
    [Test]
    public void Requests_find_their_place_whatever_the_order_in_which_they_come_and_go()
    {
        var (list, expected, random) = (new RequestList(), new SortedSet<long>(), new Random(1));
        var notifier = new Notifier(DbOptions.Default, "sqlite::memory:");
        var requests = Enumerable.Range(0, 20).Select(_ => Chore.Idle(notifier)).ToArray();
        for (var step = 0; step < 2000; step++)
        {
            var number = random.Next(requests.Length);
            requests[number].Number = number;
            if (expected.Add(number))
            {
                list.AddInOrder(requests[number]);
            }
            else
            {
                expected.Remove(number);
                list.Remove(requests[number]);
            }

            Assert.That(list.Enumerate().Select(request => request.Number), Is.EqualTo(expected));
        }
    }
}
